"""No client gets a wrong byte, and no disk operation needs downtime."""
import json
import os
import random

import pytest

from harness import wait_until
from harness.writers import Writers, everywhere

pytestmark = pytest.mark.full

MIB, BLOCK = 1 << 20, 4096
MARK = b"a block of file data"


def contents(name, mebibytes):
    dice = random.Random(name)
    return b"".join(MARK + dice.randbytes(BLOCK - len(MARK)) for _ in range(mebibytes * MIB // BLOCK))


def store(files, sizes):
    for path, mebibytes in sizes.items():
        files.write_file(path, contents(path, mebibytes))


def assert_whole(files, sizes):
    assert [path for path, size in sizes.items() if files.read_file(path) != contents(path, size)] == []


def garble_data(disk):
    """Flips a bit in every block of file data on it. Returns how many there were."""
    count = 0
    with open(disk, "r+b") as file:
        for offset in range(0, os.path.getsize(disk), MIB):
            piece = bytearray(os.pread(file.fileno(), MIB, offset))
            blocks = [start for start in range(0, len(piece), BLOCK) if piece.startswith(MARK, start)]
            for start in blocks:
                piece[start + random.randrange(len(MARK), BLOCK)] ^= 1 << random.randrange(8)
            if blocks:
                os.pwrite(file.fileno(), piece, offset)
            count += len(blocks)
        os.fsync(file.fileno())
    return count


def disk_states(lab):
    return [disk["state"] for disk in lab.ask("volume-show")["disks"]]


def assert_no_errors(writers, but_smb_through=None):
    assert {place: outcome.errors[:3] for place, outcome in writers.stop().items()
            if outcome.errors and place != ("smb", but_smb_through)} == {}


def test_each_side_of_a_mirror_may_rot_in_turn(new_lab):
    lab, sizes = new_lab(disk_size="512M"), {f"/file{number}": 1 + number for number in range(5)}
    lab.nfs(lab.heads[0]).run(store, sizes)
    for disk in lab.disks:
        lab.down(keep=True)
        assert garble_data(disk) >= sum(sizes.values()) * MIB // BLOCK
        lab.up()
        lab.nfs(lab.heads[1]).run(assert_whole, sizes)
        lab.smb(lab.heads[2]).run(assert_whole, sizes)
        lab.lernas("volume", "scrub", "pool", "--wait")
    lab.lernas("volume", "scrub", "pool", "--wait")
    assert max(lab.ask("job-list")["jobs"], key=lambda job: job["id"])["found"] == 0
    assert json.loads(lab.lernas("damage", "list", "--json").stdout) == []
    lab.check()


def test_a_rebuild_outlives_the_metadata_server(new_lab):
    lab, sizes = new_lab(disks=3, disk_size="1G", disk_faults=True), {"/large": 100}
    server = lab.metadata_server()
    lab.nfs(server).run(store, sizes)
    writers = Writers(lab, "", everywhere(lab))
    for disk in lab.disks[1:]:
        lab.disk("slow", disk, milliseconds=50)
    lab.disk("fail", lab.disks[0])
    wait_until(lambda: any(job["kind"] == "rebuild" and job["state"] == "running"
                           for job in lab.ask("job-list")["jobs"]), "the rebuild runs", timeout=180)
    lab.kill(server)
    assert lab.ask("volume-show")["chunks_degraded"], "the rebuild was over too soon"
    for disk in lab.disks[1:]:
        lab.disk("restore", disk)
    writers.await_progress()
    lab.await_jobs()
    lab.start(server)
    assert_no_errors(writers, but_smb_through=server)
    lab.lernas("volume", "scrub", "pool", "--wait")
    lab.check()

    lab.disk("fail", lab.disks[1])
    lab.nfs(server).run(assert_whole, sizes)


def test_a_hung_disk_is_dropped_and_taken_back_and_a_lost_path_degrades_nothing(new_lab):
    lab, sizes = new_lab(disk_size="1G", disk_faults=True), {"/missed": 8}
    writers = Writers(lab, "", [("nfs3", head) for head in lab.heads])
    lab.disk("fail", lab.disks[0], head=lab.heads[2])
    wait_until(lambda: lab.holder(lab.heads[2].vip) in lab.heads[:2], "the head without a path stands aside")
    writers.await_progress(200)
    assert disk_states(lab) == ["online", "online"] and not lab.ask("volume-show")["chunks_degraded"]
    lab.disk("restore", lab.disks[0])
    lab.settle()

    lab.disk("hang", lab.disks[0])
    lab.nfs(lab.heads[0]).run(store, sizes)
    assert disk_states(lab) == ["failed", "online"]
    lab.disk("restore", lab.disks[0])
    wait_until(lambda: disk_states(lab) == ["online", "online"], "the disk is back")
    lab.await_jobs()
    lab.disk("fail", lab.disks[1])
    lab.nfs(lab.heads[1]).run(assert_whole, sizes)
    assert_no_errors(writers)
    lab.check()


def test_a_volume_changes_its_shape_under_its_clients(new_lab):
    lab, sizes = new_lab(disk_size="1G"), {"/large": 100}
    lab.nfs(lab.heads[0]).run(store, sizes)
    writers = Writers(lab, "", everywhere(lab))
    first, second = lab.disks
    assert lab.lernas("volume", "remove-disk", "pool", first, check=False).returncode == 1
    for words in (("add-disk", lab.add_disk("2G")), ("set-copies", 3), ("set-copies", 2), ("rebalance",),
                  ("replace-disk", first, lab.add_disk()), ("remove-disk", second)):
        lab.lernas("volume", words[0], "pool", *words[1:], "--wait", timeout=600)
        lab.await_jobs()
        writers.await_progress()
    client = lab.nfs(lab.heads[0])
    before = client.statvfs()[0]
    lab.disk("grow", lab.disks[-1], "2G")
    lab.lernas("volume", "grow", "pool")
    wait_until(lambda: client.statvfs()[0] > 1.5 * before, "clients see the new space")
    assert_no_errors(writers)

    lab.down(keep=True)
    for disk in first, second:
        os.truncate(disk, 0)
    lab.up().nfs(lab.heads[1]).run(assert_whole, sizes)
    assert disk_states(lab) == ["online", "online"]
    lab.check()
