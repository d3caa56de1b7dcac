"""Alternate data streams, and what a Mac keeps in them."""
import random
import struct

import pytest

from harness import ROOT
from smb.windows import ALL, DELETE, DELETE_ON_CLOSE, DIRECTORY, OPEN, OVERWRITE, READ, refused

APPLE = {"AAPL": struct.pack("<I4xQQ", 1, 7, 1)}  # asks for every capability, as a Mac does in its first open
FULL_SYNC = 0x4
FINDER_INFO = b"AFP\0" + struct.pack(">I8x", 0x100) + b"TEXTttxt".ljust(44, b"\0")
TAGS = "com.apple.metadata\uf022_kMDItemUserTags"


def contents(client, path):
    with client.open(path, READ, disposition=OPEN) as file:
        return file.read_all()


def test_a_mac_file_comes_back_whole_and_its_parts_follow_a_rename_and_a_delete(lab, pair, nfs, directory):
    parts = {"AFP_AfpInfo": FINDER_INFO, "AFP_Resource": random.randbytes(5 << 20), TAGS: b"Red\n6"}
    for mac in pair:
        mac.open("/", READ, options=DIRECTORY, **APPLE).close()
    for stream, data in {"": b"data fork", **parts}.items():
        with pair[0].open(f"{directory}/old:{stream}".rstrip(":")) as file:
            file.write_all(data)
    assert nfs.listdir(directory) == ["old"] and nfs.read_file(f"{directory}/old") == b"data fork"
    with pair[0].open(f"{directory}/old", ALL) as file:
        file.rename(f"{directory}/moved")
    nfs.rename(f"{directory}/moved", f"{directory}/new")
    assert {stream: contents(pair[1], f"{directory}/new:{stream}") for stream in parts} == parts
    with pair[1].open(f"{directory}/new", DELETE, options=DELETE_ON_CLOSE) as file:
        assert file.streams() == {stream: len(data) for stream, data in parts.items()}
    with pair[0].open(f"{directory}/new") as file:
        assert file.streams() == {}
    lab.check()


@pytest.mark.parametrize("options", [0, DIRECTORY], ids=["file", "directory"])
def test_a_huge_stream_is_found_in_any_case_and_goes_with_its_file(lab, pair, nfs, directory, options):
    path, far = f"{directory}/base", 1 << 40
    pair[0].open(path, options=options).close()
    with pair[0].open(f"{path}:Zone.Identifier") as stream:
        stream.write(b"far out", far)
    with pair[1].open(f"{path}:zone.identifier", READ, disposition=OPEN) as stream:
        assert stream.read(offset=far) == b"far out"
    (nfs.rmdir if options else nfs.unlink)(path)
    with pair[1].open(path) as file:
        assert file.streams() == {}
    lab.check()


def test_one_who_may_only_read_a_file_can_neither_add_a_stream_nor_empty_one(lab, pair, directory):
    lab.unsquash_root()  # to give the file away
    nfs = lab.nfs(lab.heads[2], **ROOT)
    path = f"{directory}/file"
    with pair[0].open(f"{path}:kept") as stream:
        stream.write(b"kept")
    nfs.chown(path, 0, 0)
    with refused("ACCESS_DENIED"):
        pair[0].open(f"{path}:added", READ)
    with refused("ACCESS_DENIED"):
        pair[0].open(f"{path}:kept", READ, disposition=OVERWRITE)
    assert contents(pair[0], f"{path}:kept") == b"kept"
    nfs.chmod(path, 0o600)
    with refused("ACCESS_DENIED"):
        contents(pair[0], f"{path}:kept")


def test_deleting_one_name_of_a_file_leaves_the_streams_to_its_other(pair, nfs, directory):
    with pair[0].open(f"{directory}/one:AFP_Resource") as stream:
        stream.write(b"kept")
    nfs.link(f"{directory}/one", f"{directory}/other")
    pair[0].open(f"{directory}/one", DELETE, options=DELETE_ON_CLOSE).close()
    assert contents(pair[1], f"{directory}/other:AFP_Resource") == b"kept"


def test_overwriting_a_file_clears_its_streams(pair, directory):
    pair[0].open(f"{directory}/file:note").close()
    pair[0].open(f"{directory}/file", disposition=OVERWRITE).close()
    with refused("OBJECT_NAME_NOT_FOUND"):
        pair[1].open(f"{directory}/file:note", READ, disposition=OPEN)


def test_a_file_that_is_deleted_while_a_stream_is_open_goes_when_that_is_closed(pair, nfs, directory):
    pair[0].open(f"{directory}/file:note").close()
    with pair[0].open(f"{directory}/file:note", READ):
        pair[0].open(f"{directory}/file", DELETE, options=DELETE_ON_CLOSE).close()
    assert nfs.listdir(directory) == []


def test_only_a_share_for_time_machine_offers_itself_for_it(lab, windows, new_share):
    for share, offered in (lab.share, 0), (new_share("--time-machine"), FULL_SYNC):
        with windows(lab.heads[0], share=share).open("/", READ, options=DIRECTORY, **APPLE) as root:
            assert struct.unpack_from("<24xQ", root.contexts["AAPL"])[0] & FULL_SYNC == offered
