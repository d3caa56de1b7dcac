"""Snapshots, quotas, undelete and tiering, as NFS clients and a FUSE mount meet them."""
import json
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import wait_until
from nfs import v3, v4
from nfs.kernel import Kernel
from nfs.rpc import Refused
from nfs.status import refusal
from nfs.v3 import V3
from nfs.v4 import V4

MIB = 1 << 20


def test_a_snapshot_is_a_read_only_filesystem_below_a_name_that_is_not_listed(lab, share):
    live, other = (V3(lab, head, share=share) for head in lab.heads[:2])
    file = live.create("file", live.mkdir("a"))
    live.write(file, b"old", stable=v3.UNSTABLE)
    snapshots = V3(lab, lab.heads[1], "/.snapshots", share=share)
    assert list(snapshots.names()) == [] and refusal(snapshots.lookup, "noon") == "NOENT"
    lab.lernas("snapshot", "create", share, "noon")
    live.write(file, b"new")

    assert (list(other.names()), list(snapshots.names())) == (["a"], ["noon"])
    root = snapshots.lookup("noon")
    directory = other.lookup("a", root)
    old = other.lookup("file", directory)
    assert (other.read(old), live.read(old), other.read(file)) == (b"old", b"old", b"new")
    assert other.getattr(old).fsid != other.getattr(file).fsid
    assert (other.lookup("..", root), snapshots.lookup("..")) == (snapshots.top, other.top)
    assert other.access(old, v3.READ | v3.MODIFY) == v3.READ
    assert {refusal(other.write, old, b"x"), refusal(other.setattr, old, mode=0),
            refusal(other.create, "new", directory), refusal(other.remove, "file", directory),
            refusal(snapshots.mkdir, "new")} == {"ROFS"}
    assert refusal(other.link, old, "link") == "XDEV"

    newer = V4(lab, lab.heads[2], "/.snapshots/noon/a", share=share)
    assert refusal(newer.open, "file") == "ROFS"
    opened = newer.open("file", v4.READ)
    assert newer.read(opened) == b"old"
    newer.close(opened)

    with lab.mounted(lab.heads[2], share) as top:
        found = lab.run(lab.heads[2], "find", top, f"{top}/.snapshots", "-type", "f", "-printf", "%i\n")
        assert len(set(found.stdout.split())) == 2
        assert lab.run(lab.heads[2], "cat", f"{top}/.snapshots/noon/a/file").stdout == "old"
        assert "Read-only" in lab.run(lab.heads[2], "rm", f"{top}/.snapshots/noon/a/file", check=False).stderr

    lab.lernas("snapshot", "delete", share, "noon")
    assert refusal(other.read, old) == "STALE" and list(snapshots.names()) == []


def test_a_handle_in_a_snapshot_works_after_a_power_off_and_not_through_another_share(lab, share):
    head = lab.metadata_server()
    client = V3(lab, head, share=share)
    client.write(client.create("file"), b"old")
    lab.lernas("snapshot", "create", share, "noon")
    client.remove("file")
    old = client.lookup("file", client.lookup("noon", client.lookup(".snapshots")))
    stranger = V3(lab, head)
    assert refusal(stranger.read, stranger.top[:5] + old[5:]) == "STALE"
    lab.kill(head)
    client.reconnect()
    assert client.read(old) == b"old"


def test_a_quota_is_the_users_free_space_and_then_an_error(lab, share):
    lab.lernas("quota", "set", share, "--user", 5001, "--bytes", "4M", "--files", 2)
    user, other = (V3(lab, lab.heads[1], share=share, uid=uid) for uid in (5001, 5002))
    assert user.space() == (4 * MIB, 4 * MIB) and other.space()[1] > 100 * MIB
    file = user.create("file")
    for piece in range(3):
        user.write(file, bytes([1]) * MIB, piece * MIB)
    assert user.space()[1] <= MIB
    assert refusal(lambda: [user.write(file, bytes([1]) * MIB, piece * MIB, v3.UNSTABLE)
                            for piece in (3, 4)]) == "DQUOT"
    newer = V4(lab, lab.heads[2], share=share, uid=5001)
    opened = newer.open("second", mode=0o666)
    assert refusal(lambda: [newer.write(opened, bytes([1]) * MIB, at) for at in (0, MIB)]) == "DQUOT"
    assert refusal(newer.allocate, opened, 0, 8 * MIB) == "DQUOT"
    newer.close(opened)
    assert {refusal(user.create, "third"), refusal(newer.open, "third", mode=0o666)} == {"DQUOT"}
    other.write(other.create("third"), bytes([1]) * MIB)

    with lab.mounted(lab.heads[0], share) as top:
        words = "dd", "if=/dev/zero", f"of={top}/file", "bs=1M", "seek=8", "count=2", "conv=notrunc"
        assert "quota exceeded" in lab.run(lab.heads[0], *words, check=False).stderr
        lab.lernas("quota", "set", share, "--bytes", "64M")
        assert lab.run(lab.heads[0], "df", "--output=size", "-BM", top).stdout.split()[-1] == "64M"


def test_a_file_deleted_over_nfs_comes_back_with_all_that_was_written(lab, share):
    lab.lernas("undelete", "set", share, "--keep", "1d")
    owner = V3(lab, lab.heads[0], share=share, uid=5001)
    files = {name: owner.create(name, mode=0o640) for name in ("removed", "over v4", "replaced", "newer")}
    for name, file in files.items():
        owner.write(file, name.encode() * 1000, stable=v3.UNSTABLE)
    owner.remove("removed")
    V4(lab, lab.heads[1], share=share, uid=5002).remove("over v4")
    owner.rename("newer", "replaced")
    assert refusal(owner.read, files["removed"]) == "STALE"

    kept = json.loads(lab.lernas("undelete", "list", share, "--json").stdout)
    assert {file["path"].lstrip("/"): file["deleted_by"] for file in kept} == {
        "removed": 5001, "over v4": 5002, "replaced": 5001}
    reader = V3(lab, lab.heads[2], share=share)
    assert list(reader.names()) == list(owner.names()) == ["replaced"]
    for file in kept:
        lab.lernas("undelete", "restore", share, file["id"])
    for name in "removed", "over v4":
        for client in reader, owner:
            found = client.getattr(back := client.lookup(name))
            assert (client.read(back), found.uid, found.mode) == (name.encode() * 1000, 5001, 0o640)
    assert {reader.read(reader.lookup(name)) for name in reader.names()} == {
        name.encode() * 1000 for name in files}


class SlowArchive:
    """A lab with one archived file, which comes back only once it is let go."""

    def __init__(self, new_lab):
        self.lab = lab = new_lab(heads=1, cache_size="128M")
        self.gate, self.data = lab.path / "gate", os.urandom(100_000)
        (lab.path / "archive").mkdir()
        (program := lab.path / "archiver").write_text(f"""#!/bin/sh -e
            cd {lab.path}/archive
            case $1 in
            put) cat >"$3" ;;
            get) until [ -e {self.gate} ]; do sleep 0.1; done; cat "$3" ;;
            delete) rm -f "$3" ;;
            list) ls ;;
            esac""")
        program.chmod(0o755)
        self.client = V3(lab, lab.heads[0])
        self.file = self.client.create("file")
        self.client.write(self.file, self.data)
        lab.lernas("feature", "enable", "archive")
        lab.lernas("tier", "set", "main", "--program", program)
        self.gate.touch()  # it is read back before its blocks are freed
        lab.lernas("tier", "out", lab.share, "--wait")
        self.gate.unlink()


def test_clients_are_told_to_wait_for_a_file_that_is_in_the_archive(new_lab):
    archive = SlowArchive(new_lab)
    lab, client, file = archive.lab, archive.client, archive.file
    newer = V4(lab, lab.heads[0])
    opened = newer.open("file")
    assert list(client.names()) == ["file"] and client.size(file) == len(archive.data)

    def read():
        try:
            return client.read(file)
        except Refused as refused:
            assert refused.status.name == "DELAY"

    with lab.mounted(lab.heads[0]) as top, ThreadPoolExecutor() as pool:
        local = pool.submit(lab.run, lab.heads[0], "wc", "-l", f"{top}/file")
        try:
            assert {refusal(client.read, file), refusal(client.write, file, b"x"),
                    refusal(client.setattr, file, size=5), refusal(newer.read, opened),
                    refusal(newer.write, opened, b"x")} == {"DELAY"}
            assert not local.done()
        finally:
            archive.gate.touch()
        assert int(local.result().stdout.split()[0]) == archive.data.count(b"\n")
    assert wait_until(read, "the file is back") == archive.data


@pytest.mark.full
def test_linux_waits_for_a_file_that_is_in_the_archive(new_lab):
    archive = SlowArchive(new_lab)
    with Kernel(archive.lab) as kernel:
        source = f"{archive.lab.heads[0].vip}:/{archive.lab.share}"
        points = [kernel.mount(source, "nfs", f"vers={version}") for version in ("3", "4.2")]
        readers = [kernel.start(f"od -An -v -tx1 {point}/file") for point in points]
        kernel.run("sleep 3")
        archive.gate.touch()
        assert [bytes.fromhex(reader.result()) for reader in readers] == [archive.data] * 2
