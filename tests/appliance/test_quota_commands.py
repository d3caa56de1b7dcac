"""Quotas, as an administrator commands them."""
import errno
import re

import pytest

from appliance.asking import ask, fresh, refusal
from harness import wait_until
from nfs.v4 import V4

MIB = 1 << 20
SPACE_AVAILABLE, SPACE_TOTAL = 42, 44


def quota(lab, share, user=None, group=None):
    rows = ask(lab, "quota", "list", share)
    return next(row for row in rows if (row["user"], row["group"]) == (user, group))


def directory_quota(lab, share, path):
    rows = ask(lab, "quota", "list", share)
    return next(row for row in rows if row["kind"] == "directory" and row["path"] == path)


def smbclient(lab, share, script):
    return lab.run("client", "smbclient", f"//{lab.heads[1].vip}/{share}", "--configfile=/dev/null",
                   f"--user={lab.user}%{lab.password}", "-c", script, check=False).stdout


def test_a_quota_binds_the_user_that_it_names_until_it_is_taken_away(admin, share):
    admin.lernas("quota", "set", share, "--user", admin.user, "--bytes", "2M")
    admin.lernas("quota", "set", share, "--user", admin.user, "--files", 100)
    row = quota(admin, share, user=admin.user)
    assert (row["bytes_limit"], row["file_limit"]) == (2 << 20, 100)
    client = admin.smb("head2", share=share)
    with pytest.raises(OSError):
        client.write_file("/large", bytes(4 << 20))
    admin.nfs("head3", share=share, uid=5001).write_file("/of-another", bytes(4 << 20))
    said = admin.lernas("quota", "set", share, "--user", admin.user, "--bytes", 0).stdout
    assert said == "the limit on space is removed\n"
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
    for words in ("--each-user", "--user", 1), ("--each-user", "--path", "a"), ("--group", 1, "--path", "a"):
        assert lab.lernas("quota", "set", lab.share, *words, "--files", 1, check=False).returncode == 2
    assert "absent" in refusal(lab, "quota", "set", lab.share, "--path", "absent", "--bytes", "1M")


def test_the_default_binds_each_user_who_has_no_limit(admin, share):
    first, second = (admin.nfs("head1", share=share, uid=uid) for uid in (5001, 5002))
    first.write_file("/early", bytes(2 * MIB))
    words = "quota", "set", share, "--each-user", "--bytes", "2M"
    assert "1 user from adding" in admin.lernas(*words, "--dry-run").stdout
    admin.lernas(*words)
    admin.lernas("quota", "set", share, "--user", 5002, "--bytes", "8M")
    with pytest.raises(OSError):
        first.write_file("/more", b"x" * MIB)
    second.write_file("/large", bytes(4 * MIB))
    row = quota(admin, share, user="5001")
    assert (row["state"], row["bytes_limit"], row["by_default"]) == ("full", 2 * MIB, True)
    assert re.search(r"each user .* 2\.0 MiB", admin.lernas("quota", "list", share).stdout)
    assert "default for each user" in admin.lernas("quota", "set", share, "--user", 5002, "--bytes", 0).stdout


def test_a_directorys_quota_counts_what_is_there_and_is_its_size_over_every_protocol(admin, share):
    nfs = admin.nfs("head1", share=share)
    nfs.mkdir("/project")
    nfs.mkdir("/project/below")
    nfs.write_file("/project/below/old", b"x" * (3 * MIB))
    words = "quota", "set", share, "--path", "/project", "--bytes", "4M"
    assert "would be counted" in admin.lernas(*words, "--dry-run").stdout
    admin.lernas(*words)
    row = directory_quota(admin, share, "project")
    assert (row["state"], row["bytes_used"], row["files_used"]) == ("good", 3 * MIB, 3)
    assert admin.nfs("head3", share=share).statvfs("/project/below") == (4 * MIB, MIB)
    # Over NFSv4, libnfs asks about the root whatever the path.
    newer = V4(admin, admin.heads[2], "/project/below", share=share)
    assert [newer.get(newer.top, which).u64() for which in (SPACE_TOTAL, SPACE_AVAILABLE)] == [4 * MIB, MIB]
    assert nfs.statvfs("/")[0] > 100 * MIB
    blocks, size, free = map(int, re.search(r"(\d+) blocks of size (\d+)\. (\d+) blocks",
                                            smbclient(admin, share, "cd project/below; ls")).groups())
    assert (blocks * size, free * size) == (4 * MIB, MIB)
    with admin.mounted(admin.heads[2], share) as top:
        assert admin.run("head3", "df", "--output=size", "-BM", f"{top}/project").stdout.split()[-1] == "4M"
    with pytest.raises(OSError):
        admin.smb("head2", share=share).write_file("/project/new", bytes(2 * MIB))
    assert directory_quota(admin, share, "project")["bytes_used"] <= 4 * MIB


def test_moves_between_subdirectories_with_a_default_leave_the_counts_right(admin, share):
    admin.lernas("quota", "set", share, "--each-subdirectory", "--bytes", "4M")
    nfs = admin.nfs("head1", share=share)
    for path in "/a", "/b", "/a/small", "/a/many":
        nfs.mkdir(path)
    nfs.write_file("/a/small/file", b"x" * MIB)
    admin.smb("head2", share=share).rename("/a/small", "/b/small")
    assert [directory_quota(admin, share, path)["bytes_used"] for path in "ab"] == [0, MIB]
    for number in range(501):
        nfs.write_file(f"/a/many/{number}", b"")
    with pytest.raises(OSError) as refused:
        nfs.rename("/a/many", "/b/many")
    assert refused.value.errno == errno.EXDEV
    assert "NT_STATUS_NOT_SAME_DEVICE" in smbclient(admin, share, "rename a/many b/many")
    with admin.mounted(admin.heads[2], share) as top:
        admin.run("head3", "mv", f"{top}/a/many", f"{top}/b")
    wait_until(lambda: [directory_quota(admin, share, path)["files_used"] for path in "ab"] == [1, 505],
               "the files are counted where they are")
    admin.check()


@pytest.mark.full
def test_nearing_a_limit_is_a_state_and_one_event_also_across_a_failover(admin, share):
    def events(name, words):
        return [sum(f'"{name}" in share "{share}" {words}' in row["event"]
                    for row in ask(admin, "event", "list", head=head)) for head in admin.heads]
    admin.lernas("quota", "set", share, "--each-subdirectory", "--bytes", "10M")
    nfs = admin.nfs("head1", share=share)
    nfs.mkdir("/first")
    nfs.mkdir("/second")
    nfs.write_file("/first/file", b"x" * (9 * MIB))
    assert directory_quota(admin, share, "first")["state"] == "nearly full"
    wait_until(lambda: all(events("first", "is nearly full")), "every head has the event")
    admin.relocate(admin.others(admin.metadata_server())[0])
    nfs.write_file("/second/file", b"x" * (10 * MIB))
    wait_until(lambda: all(events("second", "is full")), "the new server has looked")
    assert (events("first", "is nearly full"), events("first", "has room")) == ([1] * 3, [0] * 3)
    nfs.unlink("/first/file")
    wait_until(lambda: events("first", "has room again") == [1] * 3, "the end is an event")


def test_a_full_quota_has_no_room_again_for_being_renamed_or_deleted(admin):
    def told():
        rows = ask(admin, "event", "list", "--matching", old)
        return sorted(row["event"].split(";")[0].removeprefix("the quota of ") for row in rows
                      if row["event"].startswith("the quota of "))
    old = fresh("people")
    new, paths = f"{old}-2", ("deleted", "lifted", "raised", "renamed")
    admin.lernas("share", "create", old)
    admin.lernas("quota", "set", old, "--each-subdirectory", "--files", 1)
    nfs = admin.nfs("head1", share=old)
    for path in paths:
        nfs.mkdir(f"/{path}")
    expected = [f'directory "{path}" in share "{old}" is full' for path in paths]
    wait_until(lambda: told() == expected, "each is full")

    nfs.rmdir("/deleted")
    nfs.rename("/renamed", "/other")
    admin.lernas("quota", "set", old, "--path", "lifted", "--files", 0)
    admin.lernas("share", "rename", old, new)
    admin.lernas("quota", "set", new, "--path", "raised", "--files", 100)
    wait_until(lambda: len(told()) >= 7, "three of them have ended")
    admin.disconnect_clients()
    admin.lernas("share", "delete", new, "--yes")
    wait_until(lambda: len(told()) >= 8, "the last has ended")
    ends = [re.sub(' in share ".*"', "", event) for event in told() if event not in expected]
    assert ends == ['directory "deleted" is gone', 'directory "lifted" is gone', 'directory "other" is gone',
                    'directory "raised" has room again']
