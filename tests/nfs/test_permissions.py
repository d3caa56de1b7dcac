"""Who may do what over NFS."""
import pytest

from harness import ROOT, USERS_GID
from nfs import v3, v4
from nfs.status import refusal
from nfs.v3 import V3
from nfs.v4 import V4

OWNER, STRANGER = (dict(uid=id, gid=id, groups=[USERS_GID]) for id in (5001, 5002))


def test_mode_bits_bind_a_stranger_at_once_on_another_head(lab, directory):
    owner, stranger = V3(lab, lab.heads[0], directory, **OWNER), V3(lab, lab.heads[1], directory, **STRANGER)
    file = owner.create("file", mode=0o644)
    owner.write(file, b"contents")
    assert stranger.access(file, v3.READ | v3.MODIFY | v3.EXECUTE) == v3.READ
    assert refusal(stranger.write, file, b"x") == "ACCESS"
    assert refusal(stranger.setattr, file, size=0) == "ACCESS"
    assert refusal(stranger.create, "file", size=0) == "ACCESS"
    assert refusal(stranger.setattr, file, mode=0o666) == "PERM"
    assert refusal(owner.setattr, file, uid=STRANGER["uid"]) == "PERM"
    assert stranger.read(file) == b"contents"
    owner.setattr(file, mode=0o600)
    assert refusal(stranger.read, file) == "ACCESS"


def test_a_closed_directory_can_be_neither_searched_nor_changed(lab, directory):
    owner, stranger = (V3(lab, lab.heads[0], directory, **who) for who in (OWNER, STRANGER))
    closed = owner.mkdir("closed", mode=0o700)
    owner.create("file", closed)
    assert refusal(stranger.lookup, "file", closed) == "ACCESS"
    assert refusal(stranger.mkdir, "new", closed) == "ACCESS"
    stranger.top = closed
    assert refusal(stranger.readdir) == "ACCESS"


def test_a_create_opens_a_writable_file_in_a_directory_that_takes_no_new_one(lab, directory):
    owner, stranger = (V3(lab, lab.heads[0], directory, **who) for who in (OWNER, STRANGER))
    closed = owner.mkdir("closed", mode=0o755)
    file = owner.create("file", closed)
    owner.write(file, b"contents")
    assert stranger.create("file", closed, size=0) == file
    assert owner.read(file) == b""
    assert refusal(stranger.create, "file", closed, guarded=True) == "EXIST"
    assert refusal(stranger.create, "new", closed) == "ACCESS"


def test_a_sticky_directory_takes_anyones_files_and_guards_each(lab, directory):
    V3(lab, lab.heads[0], directory).mkdir("tmp", mode=0o1777)
    owner, stranger = (V3(lab, lab.heads[0], directory + "/tmp", **who) for who in (OWNER, STRANGER))
    changes = v3.MODIFY | v3.EXTEND | v3.DELETE
    assert owner.access(owner.top, changes) == changes
    owner.create("file")
    assert refusal(stranger.remove, "file") in ("PERM", "ACCESS")
    owner.remove("file")


def test_its_creator_can_write_a_read_only_file(lab, directory):
    owner = V4(lab, lab.heads[0], directory, **OWNER)
    opened = owner.open("file", mode=0o444)
    owner.write(opened, b"contents")
    owner.close(opened)
    assert refusal(owner.open, "file") == "ACCESS"


def test_a_second_open_cannot_add_what_the_mode_forbids(lab, directory):
    owner, stranger = (V4(lab, lab.heads[0], directory, **who) for who in (OWNER, STRANGER))
    owner.write(owner.open("file", mode=0o644), b"contents")
    opened = stranger.open("file", v4.READ)
    assert refusal(stranger.open, "file", v4.WRITE) == "ACCESS"
    assert refusal(stranger.open, "file", v4.READ, truncate=True) == "ACCESS"
    assert stranger.read(opened) == b"contents"


def test_a_write_by_a_user_clears_the_set_id_bits(lab, directory):
    file = V3(lab, lab.heads[0], directory).create("file", mode=0o6777)
    stranger = V3(lab, lab.heads[0], directory, **STRANGER)
    stranger.write(file, b"x")
    assert stranger.getattr(file).mode == 0o777


@pytest.mark.parametrize("change", [V4.allocate, V4.deallocate])
def test_a_hole_made_by_a_user_clears_the_set_id_bits_and_one_made_by_root_does_not(lab, directory, change):
    lab.unsquash_root()
    root = V3(lab, lab.heads[0], directory, **ROOT)
    file = root.create("file", mode=0o6777)
    root.write(file, b"x" * 8192)
    for identity, mode in (ROOT, 0o6777), (STRANGER, 0o777):
        client = V4(lab, lab.heads[0], directory, **identity)
        opened = client.open("file")
        change(client, opened, 4096, 8192)
        client.close(opened)
        assert root.getattr(file).mode == mode


def test_an_acl_comes_back_and_binds_nfsv3_on_another_head(lab, directory):
    owner = V4(lab, lab.heads[0], directory, **OWNER)
    file = owner.open("file", mode=0o600).handle
    acl = [(v4.ALLOW, 0, v4.EVERY_RIGHT, "OWNER@"), (v4.DENY, 0, v4.WRITE_DATA, "5002"),
           (v4.ALLOW, v4.GROUP, v4.READ_DATA | v4.WRITE_DATA | v4.APPEND_DATA, "6000")]
    owner.set_acl(file, acl)
    assert V4(lab, lab.heads[1], directory, **OWNER).get_acl(file) == acl

    client = V3(lab, lab.heads[1], directory, uid=5003, gid=5003, groups=[6000])
    file = client.lookup("file")
    client.write(file, b"contents")
    client.become(5002, 5002, [6000])
    assert client.read(file) == b"contents"
    assert refusal(client.write, file, b"x") == "ACCESS"
    client.become(5003, 5003)
    assert refusal(client.read, file) == "ACCESS"


def test_a_new_file_inherits_its_directorys_acl(lab, directory):
    owner = V4(lab, lab.heads[0], directory)
    owner.set_acl(owner.top, [(v4.ALLOW, 0, v4.EVERY_RIGHT, "OWNER@"),
                              (v4.ALLOW, v4.FILE_INHERIT, v4.EVERY_RIGHT, "5002")])
    file = owner.open("file", mode=0o660).handle
    assert "5002" in [who for *_, who in owner.get_acl(file)]


def test_an_acl_that_cannot_be_kept_is_refused_whole(lab, directory):
    owner = V4(lab, lab.heads[0], directory)
    before = owner.get_acl(owner.top)
    audit = [(v4.ALLOW, 0, v4.READ_DATA, "OWNER@"), (v4.AUDIT, 0x10, v4.READ_DATA, "EVERYONE@")]
    assert refusal(owner.set_acl, owner.top, audit) == "ATTRNOTSUPP"
    assert refusal(owner.set_acl, owner.top, [(v4.ALLOW, 0, v4.READ_DATA, "7")] * 1025) == "INVAL"
    assert refusal(owner.set_acl, owner.top, [(v4.ALLOW, 0, v4.READ_DATA, "unknown@example.org")]) == "INVAL"
    assert owner.get_acl(owner.top) == before


@pytest.mark.full
def test_a_member_of_40_groups_has_them_all(lab, directory):
    uid, groups = 7000, range(7001, 7041)
    for gid in groups:
        lab.lernas("group", "create", f"club{gid}", "--gid", gid)
    lab.lernas("user", "create", "joiner", "--uid", uid, "--password", "of many groups",
               "--groups", ",".join(f"club{gid}" for gid in groups), head=lab.heads[1])
    owner = V3(lab, lab.heads[0], directory, uid=5001, groups=[groups[-1]])
    file = owner.create("file", mode=0o660, gid=groups[-1])
    member = V3(lab, lab.heads[1], directory, uid=uid, gid=groups[0], groups=groups[:16])
    member.write(file, b"contents")
    assert member.read(file) == b"contents"
    own = member.create("own")
    member.setattr(own, gid=groups[-1])
    member.setattr(own, mode=0o2755)
    assert (member.getattr(own).gid, member.getattr(own).mode) == (groups[-1], 0o2755)
    member.become(uid + 1, groups[0], groups[:16])
    assert refusal(member.read, file) == "ACCESS"
