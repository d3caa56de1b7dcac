"""A flush that hangs keeps a thread of lernasd in the kernel, with a lock on the disk and past SIGKILL."""
import os
import time

import pytest

from appliance.asking import process_of
from harness import wait_until
from harness.writers import Writers

MIB = 1 << 20


def keep_files_dirty(files):
    """Only writes that start together on one disk share a flush, as those of files that age together do."""
    opened = [files.open(f"/dirty{number}", os.O_CREAT | os.O_RDWR) for number in range(16)]
    while not files.stopping.value:
        for file in opened:
            files.pwrite(file, os.urandom(8192), 0)
        files.progress.value += 1
        time.sleep(0.1)


def overwrite(files, path):
    with files.opened(path, os.O_RDWR | os.O_SYNC) as file:
        files.pwrite(file, os.urandom(MIB), 0)


def hang_in_a_flush(lab, head):
    """Only that head's path hangs. Returns the client whose writes are being flushed."""
    stacks = "cat /proc/$(pidof lernasd)/task/*/stack"

    def is_flushing():
        return "fsync" in lab.run(head, "sh", "-c", stacks, check=False).stdout

    def hangs():
        lab.disk("slow", lab.disks[0], milliseconds=500, head=head)
        wait_until(is_flushing, f"{head} flushes")
        lab.disk("hang", lab.disks[0], head=head)
        return is_flushing()
    client = lab.nfs(head).start(keep_files_dirty)
    wait_until(lambda: client.progress.value, "the files are dirty")
    wait_until(hangs, "the flush hangs")
    return client


@pytest.fixture
def lab(new_lab):
    lab = new_lab(disk_size="1G", disk_faults=True)
    yield lab
    lab.disk("restore", lab.disks[0])


def recover(lab, client, writers):
    lab.disk("restore", lab.disks[0])
    lab.settle()
    client.stop()
    assert [outcome.errors for outcome in writers.stop().values() if outcome.errors] == []
    lab.check()


def test_a_write_behind_it_does_not_stop_lernasd(lab):
    def written():
        return lab.ask(head=head)["counters"]["data_bytes_written"]
    head = lab.others(lab.metadata_server())[0]
    writers = Writers(lab, "", [("nfs3", other) for other in lab.others(head)])
    latecomer = lab.nfs(head)
    latecomer.write_file("/late", bytes(MIB))
    client = hang_in_a_flush(lab, head)
    before = written()
    latecomer.start(overwrite, "/late")
    wait_until(lambda: written() >= before + MIB, "lernasd has started the write, and still answers")
    assert not latecomer.finished()
    recover(lab, client, writers)
    latecomer.result()


def test_a_server_that_cannot_even_be_killed_loses_its_role(lab):
    server = lab.metadata_server()
    daemon = process_of(lab, server, "lernasd")
    writers = Writers(lab, "", [("nfs3", head) for head in lab.heads])
    client = hang_in_a_flush(lab, server)
    lab.run(server, "sh", "-c", f"kill -KILL {daemon}")
    writers.await_progress()
    other = lab.others(server)[0]
    assert lab.head(lab.status(other)["filesystems"][0]["metadata_server"]) in lab.others(server)
    assert lab.run(server, "test", "-d", f"/proc/{daemon}", check=False).returncode == 0, "it did die"
    wait_until(lambda: f"lernasd keeps failing on {server}" in lab.lernas("status", head=other).stdout,
               "the status names it")
    recover(lab, client, writers)
