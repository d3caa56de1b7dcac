"""Snapshots, clones, undelete, quotas and the archive, as an SMB client meets them."""
import json
import random
import re
import struct
import time

import pytest

from harness import wait_until
from smb.windows import (ALL, DELETE, DELETE_ON_CLOSE, DIRECTORY, HIDDEN, OFFLINE, OPEN, PIECE_BYTES, READ,
                         VOLUME_INFO, Windows, refused)

MIB = 1 << 20


@pytest.fixture
def share(new_share):
    return new_share()


@pytest.fixture
def nfs(lab, share):
    return lab.nfs(lab.heads[2], share=share)


@pytest.fixture
def client(lab, windows, share):
    return windows(lab.heads[1], share=share)


def smbclient(lab, share, script):
    return lab.run("client", "smbclient", f"//{lab.heads[-1].vip}/{share}", "--configfile=/dev/null",
                   f"--user={lab.user}%{lab.password}", "-c", script).stdout


def test_previous_versions_show_each_snapshot_even_of_a_directory_that_has_gone(lab, share, nfs, client):
    nfs.mkdir("/folder")
    nfs.mkdir("/folder/gone")
    nfs.write_file("/folder/gone/Notes", b"first")
    nfs.write_file("/folder/file", b"first")
    lab.lernas("snapshot", "create", share, "one")
    nfs.write_file("/folder/file", b"second")
    nfs.unlink("/folder/gone/Notes")
    nfs.rmdir("/folder/gone")

    def versions():
        return re.findall(r"^@GMT-\S+", smbclient(lab, share, "allinfo folder/file"), re.MULTILINE)
    # A version is named by its second.
    taken = int(time.time())
    wait_until(lambda: time.time() >= taken + 1, "that second is over")
    lab.lernas("snapshot", "create", share, "two")
    nfs.write_file("/folder/file", b"third")
    newer, older = versions()
    for version, contents in (f"{older}/", "first"), (f"{newer}/", "second"), ("", "third"):
        assert smbclient(lab, share, f"get {version}folder/file -") == contents
    assert "gone" in smbclient(lab, share, f"ls {older}/folder/*")
    assert smbclient(lab, share, f"get {older}/FOLDER/GONE/NOTES -") == "first"
    lab.lernas("snapshot", "delete", share, "one")
    assert versions() == [newer]


def test_a_previous_version_keeps_its_streams_and_permissions_and_cannot_be_changed(lab, share, nfs, client):
    with client.open("file:stream") as stream:
        stream.write(b"then")
    colleague = lab.nfs(lab.heads[2], share=share, uid=5001)
    colleague.write_file("/private", b"secret")
    colleague.chmod("/private", 0o600)
    lab.lernas("snapshot", "create", share, "daily")
    colleague.chmod("/private", 0o644)
    nfs.unlink("/file")
    with client.open("/", READ, options=DIRECTORY) as root:
        then, = ({"TWrp": version, "disposition": OPEN} for version in root.versions())
    with client.open("file:stream", READ, **then) as stream:
        assert stream.read() == b"then"
    with refused("ACCESS_DENIED"):
        client.open("private", READ, **then)
    with refused("MEDIA_WRITE_PROTECTED|ACCESS_DENIED"), client.open("file", **then) as file:
        file.write(b"now")
    with refused("OBJECT_NAME_NOT_FOUND"):
        client.open("private", READ, disposition=OPEN, TWrp=struct.pack("<Q", 1 << 56))


def test_the_directory_of_snapshots_is_reachable_but_not_listed(lab, share, nfs):
    nfs.write_file("/file", b"then")
    lab.lernas("snapshot", "create", share, "daily")
    nfs.write_file("/file", b"now")
    client = lab.smb(lab.heads[1], share=share)
    assert (client.listdir("/"), client.listdir("/.snapshots")) == (["file"], ["daily"])
    assert client.read_file("/.snapshots/daily/file") == b"then"
    with pytest.raises(OSError):
        client.unlink("/.snapshots/daily/file")
    assert nfs.read_file("/.snapshots/daily/file") == b"then"


def data_traffic(lab):
    counters = [lab.status(head)["counters"] for head in lab.heads]
    return sum(own["data_bytes_read"] + own["data_bytes_written"] for own in counters)


@pytest.mark.parametrize("way", ["chunks", "extents"])
def test_a_copy_on_the_server_moves_no_data_and_then_goes_its_own_way(lab, nfs, client, way):
    data = random.randbytes(4 * MIB + 1000)
    nfs.write_file("/source", data)
    with client.open("source") as source, client.open("copy") as copy:
        source.flush()
        before = data_traffic(lab)
        (copy.copy_chunks if way == "chunks" else copy.duplicate_extents)(source, len(data))
        copy.flush()
        assert data_traffic(lab) - before < MIB
        source.write(b"source")
        copy.write(b"copy", MIB)
    assert nfs.read_file("/source") == b"source" + data[6:]
    assert nfs.read_file("/copy") == data[:MIB] + b"copy" + data[MIB + 4:]
    lab.check()


def test_a_copy_on_the_server_restores_a_previous_version_into_another_share(lab, share, nfs, client):
    data = random.randbytes(MIB + 1)
    nfs.write_file("/file", data)
    lab.lernas("snapshot", "create", share, "daily")
    nfs.write_file("/file", b"spoiled")
    with client.open("/", READ, options=DIRECTORY) as root:
        then, = root.versions()
    with client.open("file", READ, disposition=OPEN, TWrp=then) as source:
        with client.on_share(lab.share).open(share) as copy:
            copy.copy_chunks(source, len(data))
    assert lab.nfs(lab.heads[0]).read_file(f"/{share}") == data


def test_a_deleted_file_comes_back_with_its_streams_attributes_and_acl(lab, share, nfs, client):
    lab.lernas("undelete", "set", share, "--keep", "1d")
    with client.open("file", ALL, attributes=HIDDEN) as file, client.open("file:stream") as stream:
        file.write(b"data")
        stream.write(b"stream")
        file.set_acl(f"D:P(A;;0x001f01ff;;;{file.owner()})(A;;0x001200a9;;;S-1-22-1-4001)")
        acl, uid = file.acl(), nfs.stat("/file").uid
    client.open("file", DELETE, disposition=OPEN, options=DELETE_ON_CLOSE).close()
    assert nfs.listdir("/") == []
    kept, = json.loads(lab.lernas("undelete", "list", share, "--json").stdout)
    assert (kept["path"].strip("/"), str(kept["by"])) in [("file", lab.user), ("file", str(uid))]
    lab.lernas("undelete", "restore", share, kept["id"])
    with client.open("file", READ, disposition=OPEN) as file:
        assert (file.read(), file.streams(), file.acl()) == (b"data", {"stream": 6}, acl)
        assert file.basic().attributes & HIDDEN


def space(client):
    """The size and the free bytes that the client is shown."""
    with client.open("/", READ, options=DIRECTORY) as root:
        total, free, _, sectors, sector_bytes = struct.unpack("<3QII", root.query(VOLUME_INFO, 7))
    return total * sectors * sector_bytes, free * sectors * sector_bytes


@pytest.mark.parametrize("whose", ["share", "user", "group"])
def test_a_quota_is_the_size_of_the_disk_and_ends_in_a_full_one(lab, share, nfs, client, whose):
    with client.open("file") as file:
        owner = nfs.stat("/file")
        whom = {"share": [], "user": ["--user", owner.uid], "group": ["--group", owner.gid]}[whose]
        lab.lernas("quota", "set", share, "--bytes", "4M", *whom)
        assert space(client)[0] == 4 * MIB
        with refused("DISK_FULL"):
            file.write_all(random.randbytes(5 * MIB))
    assert 3 * MIB <= nfs.stat("/file").size <= 4 * MIB
    assert space(client)[1] <= MIB


def test_a_quota_of_files_ends_in_a_full_disk(lab, share, client):
    lab.lernas("quota", "set", share, "--files", "5")
    with refused("DISK_FULL"):
        for number in range(6):
            client.open(str(number)).close()
    assert number >= 4


def test_an_archived_file_is_offline_until_its_data_is_used(new_lab, tmp_path):
    lab = new_lab(heads=1)  # an archive is for good
    nfs, client, data = lab.nfs(lab.heads[0]), Windows(lab, lab.heads[0]), random.randbytes(PIECE_BYTES)
    names = ["read", "written", "copied", "listed"]
    for name in names:
        nfs.write_file(f"/{name}", data)
    lab.lernas("feature", "enable", "archive")
    lab.lernas("tier", "set", "main", "--directory", tmp_path)
    lab.lernas("tier", "out", lab.share, "--wait")

    def offline():
        listing = smbclient(lab, lab.share, "allinfo listed; ls")
        return {name for name in names if re.search(rf"^  {name} +[A-Z]*o", listing, re.MULTILINE)}
    read, written, copied = (client.open(name, disposition=OPEN) for name in names[:3])
    assert read.basic().attributes & OFFLINE and offline() == set(names)
    assert read.read() == data
    written.write(b"new")
    with client.open("copy") as copy:
        copy.copy_chunks(copied, len(data))
    assert (nfs.read_file("/written"), nfs.read_file("/copy")) == (b"new" + data[3:], data)
    assert offline() == {"listed"}
    client.disconnect()
