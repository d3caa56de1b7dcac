"""Files and names over NFS, through two heads at once."""
import os

import pytest

from harness import ROOT
from nfs import v3, v4
from nfs.status import refusal
from nfs.v3 import V3
from nfs.v4 import V4


@pytest.fixture
def pair(lab, directory):
    return [V3(lab, head, directory) for head in lab.heads[:2]]


@pytest.fixture
def roots(lab, directory):
    """Only root may give a file away, or make a device."""
    lab.unsquash_root()
    return [V3(lab, head, directory, **ROOT) for head in lab.heads[:2]]


def test_a_handle_and_its_attributes_are_the_same_on_every_head(roots):
    first, second = roots
    file = first.create("file", mode=0o640, uid=7, gid=8, size=12345, modified=(2_200_000_000, 123456789))
    assert second.lookup("file") == file
    found = second.getattr(file)
    assert found == first.getattr(file)
    assert (found.mode, found.uid, found.gid, found.size) == (0o640, 7, 8, 12345)
    assert found.modified == (2_200_000_000, 123456789)


def test_every_type_of_file_comes_back_as_it_was_made(roots):
    first, second = roots
    first.symlink("link", "../" + "ü" * 400)
    first.mknod("disk", v3.BLOCK, (259, 70000))
    first.mknod("null", v3.CHARACTER, (1, 3))
    first.mknod("socket", v3.SOCKET)
    first.mknod("pipe", v3.FIFO)
    first.mkdir("directory")
    found = {name: second.getattr(second.lookup(name)) for name in second.names()}
    assert {name: (file.type, file.device) for name, file in found.items()} == {
        "link": (v3.SYMLINK, (0, 0)), "disk": (v3.BLOCK, (259, 70000)), "null": (v3.CHARACTER, (1, 3)),
        "socket": (v3.SOCKET, (0, 0)), "pipe": (v3.FIFO, (0, 0)), "directory": (v3.DIRECTORY, (0, 0))}
    assert second.readlink(second.lookup("link")) == "../" + "ü" * 400


def test_names_that_differ_in_case_are_different_files(pair):
    first, second = pair
    assert first.create("a", guarded=True) != second.create("A", guarded=True)


def test_a_refusal_names_its_cause(pair):
    client = pair[0]
    client.create("inner", client.mkdir("directory"))
    client.create("file")
    assert refusal(client.create, "file", guarded=True) == "EXIST"
    assert refusal(client.create, "directory") == "ISDIR"
    assert refusal(client.create, "x" * 256) == "NAMETOOLONG"
    assert refusal(client.lookup, "absent") == "NOENT"
    assert refusal(client.rmdir, "directory") == "NOTEMPTY"
    assert refusal(client.rmdir, "file") == "NOTDIR"
    assert refusal(client.write, client.lookup("file"), b"xx", 2**63 - 1) == "FBIG"


def test_a_file_goes_stale_only_with_its_last_name(pair):
    first, second = pair
    file = first.create("one")
    first.write(file, b"contents")
    first.link(file, "two")
    second.remove("one")
    assert first.read(file) == b"contents"
    second.remove("two")
    assert refusal(first.getattr, file) == "STALE"


def test_a_directory_that_another_head_has_moved_has_its_new_parent_at_once(pair):
    first, second = pair
    moved, parent = first.mkdir("moved"), first.mkdir("parent")
    assert first.lookup("..", moved) == first.top
    second.rename("moved", "moved", parent)
    assert first.lookup("..", moved) == parent


def test_a_repeated_exclusive_create_succeeds_on_any_head_and_a_rival_fails(pair):
    first, second = pair
    file = first.create("file", verifier=b"verifier")
    assert second.create("file", verifier=b"verifier") == file
    assert refusal(second.create, "file", verifier=b"of rival") == "EXIST"
    first.write(file, b"in use")
    assert refusal(second.create, "file", verifier=b"verifier") == "EXIST"


def test_a_verifier_of_zeros_does_not_match_an_ordinary_file(pair):
    pair[0].create("file")
    assert refusal(pair[0].create, "file", verifier=bytes(8)) == "EXIST"


@pytest.mark.parametrize("minor", [0, 1, 2])
def test_each_minor_version_creates_writes_and_truncates(lab, directory, minor):
    first, second = (V4(lab, head, directory, minor) for head in lab.heads[:2])
    written = first.open("file", verifier=b"verifier")
    assert refusal(second.open, "file", verifier=b"of rival") == "EXIST"
    before = second.get(written.handle, v4.CHANGE).u64()
    first.write(written, b"contents", stable=False)
    assert second.get(written.handle, v4.CHANGE).u64() > before
    assert second.read(second.open("file", v4.READ)) == b"contents"
    second.open("file", truncate=True)
    assert first.read(written) == b""


def test_an_open_file_outlives_its_name(lab, directory):
    holder, other = (V4(lab, head, directory) for head in lab.heads[:2])
    opened = holder.open("file", mode=0o666)
    holder.write(opened, b"contents")
    other.remove("file")
    assert holder.read(opened) == b"contents"
    holder.close(opened)
    assert refusal(holder.get, opened.handle, v4.SIZE) == "STALE"


def test_fresh_data_is_never_a_hole_on_another_head(lab, directory):
    writer, reader = (V4(lab, head, directory) for head in lab.heads[:2])
    megabyte, data = 1 << 20, os.urandom(8192)
    written = writer.open("file", mode=0o666)
    read = reader.open("file", v4.READ)
    writer.allocate(written, 0, 4 * megabyte)
    writer.write(written, data, megabyte, stable=False)
    assert reader.seek(read, 0, v4.DATA) == (megabyte, False)
    assert reader.seek(read, megabyte, v4.HOLE) == (megabyte + 8192, False)
    assert refusal(reader.seek, read, 4 * megabyte, v4.DATA) == "NXIO"

    writer.deallocate(written, megabyte, 4096)
    assert reader.seek(read, 0, v4.DATA) == (megabyte + 4096, False)
    assert reader.read(read, megabyte, 8192) == bytes(4096) + data[4096:]
    assert reader.get(read.handle, v4.SIZE).u64() == 4 * megabyte


def test_extended_attributes_are_seen_on_another_head(lab, directory):
    first, second = (V4(lab, head, directory) for head in lab.heads[:2])
    file = first.open("file", mode=0o666).handle
    values = {"empty": b"", "small": b"value", "large": os.urandom(8000)}
    for name, value in values.items():
        first.set_xattr(file, name, value)
    assert {name: second.get_xattr(file, name) for name in second.list_xattrs(file)} == values
    assert refusal(second.set_xattr, file, "small", b"", only_create=True) == "EXIST"
    assert refusal(second.set_xattr, file, "x" * 251, b"") == "NAMETOOLONG"
    second.remove_xattr(file, "small")
    assert refusal(first.get_xattr, file, "small") == "NOXATTR"


@pytest.mark.parametrize("count", [400, pytest.param(50_000, marks=pytest.mark.full)])
def test_deleting_each_entry_while_listing_sees_each_once(pair, count):
    client = pair[0]
    made = [f"entry-{number}" for number in range(count)]
    for name in made:
        client.create(name)
    seen = []
    for name in client.names():
        seen.append(name)
        client.remove(name)
    assert sorted(seen) == sorted(made)
    assert list(pair[1].names()) == []


@pytest.mark.full
def test_a_file_takes_as_many_names_as_pathconf_says_and_no_more(pair):
    first, second = pair
    file = first.create("0")
    limit = first.link_limit(file)
    for number in range(1, limit):
        first.link(file, str(number))
    assert refusal(second.link, file, "one too many") == "MLINK"
    second.remove("0")
    second.link(file, "in its place")
    assert first.getattr(file).links == limit == 65000
