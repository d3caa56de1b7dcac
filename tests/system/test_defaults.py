"""A lab is open to all, a real cluster is not, and the tests run on the defaults of a real one."""
import json

import pytest

from harness import ROOT, USER_UID, USERS_GID

DEFAULTS = ("share_mode", "share_networks", "share_root_squash")


def listed(lab, *words):
    return json.loads(lab.lernas(*words, "--json").stdout)


def defaults(lab):
    return {name: listed(lab, "cluster", "show")[name] for name in DEFAULTS}


def access(lab, share):
    """What decides who may write in a share."""
    row, = (row for row in listed(lab, "share", "list") if row["name"] == share)
    top = lab.nfs(lab.heads[0], share=share).stat("/")
    return top.mode & 0o7777, top.uid, top.gid, bool(row["root_squash"]), row["networks"]


def test_a_lab_lets_anyone_write_in_its_shares_and_does_not_squash_root(new_lab):
    lab = new_lab(heads=1, cache_size="128M", wide_open=True)
    lab.lernas("share", "create", "later")
    for share in lab.share, "later":
        root, stranger = (lab.nfs(lab.heads[0], share=share, uid=id, gid=id) for id in (0, 5001))
        root.write_file("/of-root", b"")
        stranger.write_file("/of-a-stranger", b"")
        assert (root.stat("/").mode & 0o7777, root.stat("/of-root").uid) == (0o777, 0)


def test_the_tests_have_the_defaults_of_a_cluster_that_was_made_with_no_option(lab, new_lab):
    plain = new_lab(heads=1, cache_size="128M", blank=True)
    plain.lernas("cluster", "create", "plain", "--head", plain.heads[0], "--address", plain.heads[0].address,
                 "--cache-size", "128M")
    assert defaults(lab) == defaults(plain)
    lab.lernas("share", "create", "untouched")
    try:
        assert access(lab, lab.share) == access(lab, "untouched")
        assert access(lab, lab.share)[:4] == (0o775, 0, USERS_GID, True)
    finally:
        lab.lernas("share", "delete", "untouched", "--yes")


def test_a_client_is_the_same_ordinary_user_over_both_protocols_and_root_cannot_write(lab, directory):
    for protocol in "nfs3", "nfs4", "smb":
        lab.client(protocol, lab.heads[0]).write_file(f"{directory}/{protocol}", b"")
        made = lab.nfs(lab.heads[1]).stat(f"{directory}/{protocol}")
        assert (made.uid, made.gid) == (USER_UID, USERS_GID)
    for identity in ROOT, dict(uid=5001, gid=5001):
        for parent in "", directory:
            with pytest.raises(PermissionError):
                lab.nfs(lab.heads[0], **identity).mkdir(f"{parent}/refused")
