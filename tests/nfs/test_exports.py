"""What an export lets a client do, and how far it lets it reach."""
import os

import pytest

from harness import ROOT
from nfs import v3, v4
from harness.versions import DEBIAN
from nfs.rpc import Refused, Unauthorised
from nfs.status import refusal
from nfs.v3 import V3
from nfs.v4 import V4

SHARE = "nfs other"
NOBODY = 65534
HEADER_BYTES = 5  # of Ganesha's handle. They name the export, and ours follows.


@pytest.fixture(scope="module")
def other_share(shared_lab):
    shared_lab.lernas("share", "create", SHARE)
    yield
    shared_lab.lernas("share", "delete", SHARE, "--yes")


@pytest.fixture
def export(lab, other_share):
    """Sets options of the other share. The rest are then as they were at first."""
    def change(**options):
        chosen = dict(dict(read_only="no", root_squash="yes", networks=""), **options)
        lab.lernas("share", "set", SHARE,
                   *(f"--{name.replace('_', '-')}={value}" for name, value in chosen.items()))
    change()
    return change


def test_a_handle_of_one_share_opens_nothing_through_another(lab, directory, export):
    for protocol in V3, V4:
        inside, outside = protocol(lab, lab.heads[0], directory), protocol(lab, lab.heads[0], share=SHARE)
        assert refusal(inside.size, inside.top[:HEADER_BYTES] + outside.top[HEADER_BYTES:]) == "STALE"


def test_no_name_leads_out_of_a_share(lab, directory, export):
    inside, outside = V3(lab, lab.heads[0], directory), V3(lab, lab.heads[0], share=SHARE)
    assert outside.lookup("..") == outside.top
    assert outside.getattr(outside.top).fsid != inside.getattr(inside.top).fsid
    file = inside.create("file")
    assert refusal(outside.link, file, "link") == refusal(inside.rename, "file", "moved",
                                                          outside.top) == "XDEV"
    inside.symlink("up", "/")
    assert refusal(inside.lookup, "etc", inside.lookup("up")) == "NOTDIR"
    assert refusal(inside.lookup, "../..") in ("NOENT", "INVAL")
    for path in f"/{SHARE}/..", f"/{lab.share}{directory}/up", "/lernas:records", "/etc":
        assert refusal(v3.mount, lab, lab.heads[0].vip, path) in ("ACCESS", "NOTDIR")


def test_a_damaged_handle_is_refused_or_names_a_file_of_the_same_share(lab, directory):
    client = V3(lab, lab.heads[1], directory)
    file = client.create("file")
    home = client.getattr(file).fsid
    flipped = [file[:at] + bytes([file[at] ^ bit]) + file[at + 1:]
               for at in range(HEADER_BYTES, HEADER_BYTES + 32) for bit in (1, 2, 0x80)]
    for handle in (*flipped, file[:HEADER_BYTES] + os.urandom(32), file[:HEADER_BYTES] + bytes(32),
                   file[:20]):
        try:
            assert client.getattr(handle).fsid == home
        except Refused as error:
            assert error.status.name in ("STALE", "BADHANDLE")


def test_a_read_only_share_takes_no_change_of_any_kind_and_drops_nobody(lab, directory, export):
    bystander = V4(lab, lab.heads[1], directory)
    old, new = V3(lab, lab.heads[1], share=SHARE), V4(lab, lab.heads[1], share=SHARE)
    elsewhere, opened, file = bystander.open("file", mode=0o666), new.open("kept",
                                                                           mode=0o666), old.lookup("kept")
    new.write(opened, b"contents")
    new.set_xattr(opened.handle, "colour", b"blue")
    export(read_only="yes")
    for change, *arguments in [
            (old.write, file, b"x"), (old.create, "new"), (old.remove, "kept"), (old.rename, "kept", "new"),
            (new.write, opened, b"x"), (new.open, "kept"), (new.set_acl, opened.handle, []),
            (new.allocate, opened, 0, 100), (new.deallocate, opened, 0, 100),
            (new.set_xattr, opened.handle, "colour", b"red"), (new.remove_xattr, opened.handle, "colour")]:
        assert refusal(change, *arguments) == "ROFS", change
    assert (new.read(opened), new.get_xattr(opened.handle, "colour")) == (b"contents", b"blue")
    bystander.write(elsewhere, b"still connected")


def test_a_squashed_root_is_nobody(lab, export):
    export(root_squash="no")
    root = V3(lab, lab.heads[1], share=SHARE, groups=[0], **ROOT)
    private, public = root.create("private", mode=0o660), root.mkdir("public", mode=0o777)
    export()
    assert refusal(root.create, "made") == "ACCESS"
    assert refusal(root.read, private) == "ACCESS"
    assert refusal(V4(lab, lab.heads[1], share=SHARE, **ROOT).open, "private") == "ACCESS"
    root.top = public
    assert refusal(root.mknod, "disk", v3.BLOCK, (8, 0)) == "PERM"
    made = root.getattr(root.create("made"))
    assert (made.uid, made.gid) == (NOBODY, NOBODY)
    root.become(5001, 0, [0])
    assert refusal(root.read, private) == "ACCESS"


def test_a_client_outside_the_networks_is_refused_even_with_a_handle(lab, export):
    old, new = V3(lab, lab.heads[1], share=SHARE), V4(lab, lab.heads[1], share=SHARE)
    export(networks="192.0.2.0/24,198.18.0.3")
    assert refusal(V3, lab, lab.heads[1], share=SHARE) == "ACCESS"
    assert refusal(V4, lab, lab.heads[1], share=SHARE) == "NOENT"
    assert refusal(new.get, new.top, v4.SIZE) == "ACCESS"
    with pytest.raises(Unauthorised):
        old.getattr(old.top)
    export(networks="198.18.0.2")
    assert old.getattr(old.top).type == v3.DIRECTORY


def test_delegations_are_refused_with_the_reason_where_ganesha_cannot_give_them(lab):
    result = lab.lernas("share", "set", lab.share, "--nfs-delegations", "yes", "--dry-run", check=False)
    assert (result.returncode, "Debian 13" in result.stderr) == ((1, True) if DEBIAN < 13 else (0, False))
