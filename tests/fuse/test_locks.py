"""Locks between two mounts."""
import fcntl
import signal
import struct
import subprocess

import pytest

from harness import wait_until

FLOCK = "hhqqi"


def rival_of(file):
    """The type, start and length of a lock that bars the whole file."""
    kind, _, start, length, _ = struct.unpack(FLOCK, fcntl.fcntl(
        file, fcntl.F_GETLK, struct.pack(FLOCK, fcntl.F_WRLCK, 0, 0, 0, 0)))
    return None if kind == fcntl.F_UNLCK else (kind, start, length)


@pytest.fixture
def files(views):
    with open(views[0] / "file", "w+") as first, open(views[1] / "file", "r+") as second:
        yield first, second


def test_a_range_is_held_until_its_owner_closes_any_descriptor(files):
    holder, rival = files
    fcntl.lockf(holder, fcntl.LOCK_EX, 50, 100)
    assert rival_of(rival) == (fcntl.F_WRLCK, 100, 50)
    with pytest.raises(BlockingIOError):
        fcntl.lockf(rival, fcntl.LOCK_SH | fcntl.LOCK_NB, 1, 149)
    fcntl.lockf(rival, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, 150)
    open(holder.name).close()
    assert rival_of(rival) is None


@pytest.mark.parametrize("take", [
    lambda file: fcntl.flock(file, fcntl.LOCK_SH),
    lambda file: fcntl.fcntl(file, fcntl.F_OFD_SETLK, struct.pack(FLOCK, fcntl.F_RDLCK, 0, 0, 0, 0))],
    ids=["flock", "open file description"])
def test_an_opens_lock_is_held_until_that_open_is_closed(files, take):
    holder, rival = files
    take(holder)
    open(holder.name).close()
    assert rival_of(rival) == (fcntl.F_RDLCK, 0, 0)
    holder.close()
    wait_until(lambda: rival_of(rival) is None, "the lock has gone")


def test_waiters_get_the_lock_in_the_end_or_can_be_interrupted(files):
    holder, rival = files
    fcntl.flock(holder, fcntl.LOCK_EX)
    waiters = [subprocess.Popen(["flock", rival.name, "true"]) for _ in range(20)]
    assert subprocess.run(["flock", "--timeout", "0.3", rival.name, "true"], timeout=30).returncode == 1
    waiters[0].terminate()
    assert waiters[0].wait(30) == -signal.SIGTERM
    assert [waiter.poll() for waiter in waiters[1:]] == [None] * 19
    fcntl.flock(holder, fcntl.LOCK_UN)
    assert [waiter.wait(30) for waiter in waiters[1:]] == [0] * 19
