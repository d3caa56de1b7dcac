"""Quotas, as an administrator commands them."""
import pytest

from appliance.asking import ask, refusal
from harness import wait_until


def quota(lab, share, user=None, group=None):
    rows = ask(lab, "quota", "list", share)
    return next(row for row in rows if (row["user"], row["group"]) == (user, group))


def test_a_quota_binds_the_user_that_it_names_until_it_is_taken_away(admin, share):
    admin.lernas("quota", "set", share, "--user", admin.user, "--bytes", "2M")
    admin.lernas("quota", "set", share, "--user", admin.user, "--files", 100)
    row = quota(admin, share, user=admin.user)
    assert (row["bytes_limit"], row["file_limit"]) == (2 << 20, 100)
    client = admin.smb("head2", share=share)
    with pytest.raises(OSError):
        client.write_file("/large", bytes(4 << 20))
    admin.nfs("head3", share=share, uid=5001).write_file("/of-another", bytes(4 << 20))
    admin.lernas("quota", "set", share, "--user", admin.user, "--bytes", 0)
    client.write_file("/large", bytes(4 << 20))


def test_a_share_past_its_soft_limit_is_shown_in_grace(admin, share):
    admin.lernas("quota", "set", share, "--soft-bytes", "1M", "--grace", "7d")
    admin.nfs("head1", share=share).write_file("/file", b"x" * (2 << 20))
    wait_until(lambda: quota(admin, share)["state"] == "in grace", "the quota is in grace")
    assert quota(admin, share)["bytes_used"] >= 2 << 20


def test_a_quota_for_nobody_or_of_nothing_is_refused(lab):
    assert "stranger" in refusal(lab, "quota", "set", lab.share, "--user", "stranger", "--bytes", "1M")
    for words in (), ("--user", 1, "--group", 1, "--files", 1), ("--bytes", "much"):
        assert lab.lernas("quota", "set", lab.share, *words, check=False).returncode == 2
