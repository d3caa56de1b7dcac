"""Locks between two mounts."""
import contextlib
import ctypes
import fcntl
import os
import signal
import struct
import subprocess
import time

import pytest

from harness import REPOSITORY, wait_until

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


def test_a_rival_beyond_the_last_offset_is_reported_at_the_last(daemon):
    point, _ = daemon.mount("mount")
    lernas, session = ctypes.CDLL(REPOSITORY / "build/lib/liblernas.so"), ctypes.c_void_p()
    root, found = ctypes.create_string_buffer(32), ctypes.create_string_buffer(1024)
    assert lernas.lernas_connect(bytes(daemon.path / "lernasd.sock"), ctypes.byref(session)) == 0
    assert lernas.lernas_root(session, b"main", b"data", root) == 0
    with open(point / "file", "w") as file:
        assert lernas.lernas_lookup(session, None, root, b"file", found) == 0  # It begins with the handle.
        exclusive = struct.pack("QQQiP", 1, 1 << 63, 10, 2, 0)
        assert lernas.lernas_lock(session, found, exclusive, 0, None) == 0
        assert rival_of(file) == (fcntl.F_WRLCK, (1 << 63) - 1, 0)
    lernas.lernas_disconnect(session)


each_lock_of_an_open = pytest.mark.parametrize("take", [
    lambda file: fcntl.flock(file, fcntl.LOCK_SH),
    lambda file: fcntl.fcntl(file, fcntl.F_OFD_SETLK, struct.pack(FLOCK, fcntl.F_RDLCK, 0, 0, 0, 0))],
    ids=["flock", "open file description"])


@each_lock_of_an_open
def test_an_opens_lock_is_held_until_that_open_is_closed(files, take):
    holder, rival = files
    take(holder)
    open(holder.name).close()
    assert rival_of(rival) == (fcntl.F_RDLCK, 0, 0)
    holder.close()
    wait_until(lambda: rival_of(rival) is None, "the lock has gone")


@contextlib.contextmanager
def closes_held_back(directory, control):
    """The kernel tells of an open's end in the background, so allow it no such request."""
    subprocess.run(["mount", "-t", "fusectl", "none", control], check=True)
    try:
        limit = control / str(os.minor(directory.stat().st_dev)) / "max_background"
        usual = limit.read_text()
        limit.write_text("0")
        try:
            yield
        finally:
            limit.write_text(usual)
    finally:
        subprocess.run(["umount", control], check=True)


@each_lock_of_an_open
def test_an_open_that_ends_late_leaves_the_lock_of_the_next(views, files, take, tmp_path):
    earlier, rival = files
    with closes_held_back(views[0], tmp_path):
        # The kernel soon gives a new open the address, and so the lock owner, of one that was closed.
        for _ in range(50):
            with open(earlier.name) as closed:
                take(closed)
        holder = open(earlier.name)
        take(holder)
    with holder:
        earlier.close()
        time.sleep(0.5)
        assert rival_of(rival) == (fcntl.F_RDLCK, 0, 0)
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
