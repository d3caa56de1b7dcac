"""A client of each protocol, all alike, with one file open. A method tells if the server allowed it."""
import contextlib
import errno
import fcntl
import os
import struct
import subprocess
from pathlib import Path

from harness import wait_until
from nfs import v4
from nfs.rpc import Refused
from nfs.v3 import V3, Nlm
from smb import windows

READ, WRITE, BOTH = v4.READ, v4.WRITE, v4.BOTH
# An NFSv3 client is told to wait.
CONFLICTS = {"LOCK_NOT_GRANTED", "FILE_LOCK_CONFLICT", "SHARING_VIOLATION", "LOCKED", "SHARE_DENIED", "DELAY",
             errno.EAGAIN, errno.EBUSY}


def allowed(call, *arguments, **options):
    try:
        call(*arguments, **options)
    except (windows.Refusal, Refused, OSError) as error:
        cause = error.status.name if isinstance(error, Refused) else getattr(error, "errno", str(error))
        assert cause in CONFLICTS, error
        return False
    return True


def granted(status):
    assert status in ("GRANTED", "DENIED")
    return status == "GRANTED"


@contextlib.contextmanager
def fuse_mount(lab, head):
    """The share as a head's own programs see it."""
    point = "/run/fuse-test"
    lab.run(head, "mkdir", "-p", point)
    command = [lab.program.with_name("lernas-fuse"), "--filesystem", "main", "--share", lab.share, point]
    process = subprocess.Popen([lab.program, "lab", "exec", head.name, "--", *command], env=lab.environment)
    try:
        wait_until(lambda: point in Path(f"/proc/{process.pid}/mounts").read_text(), f"{head} has mounted")
        yield f"/proc/{process.pid}/root{point}"
    finally:
        process.terminate()
        process.wait(60)


class Smb:
    def __init__(self, client, path):
        self.client, self.path = client, path

    def open(self, access=BOTH, deny=0):
        def attempt():
            rights = (windows.READ if access & READ else 0) | (windows.WRITE if access & WRITE else 0)
            self.file = self.client.open(self.path, rights, windows.SHARE_ALL & ~deny)
        return allowed(attempt)

    def close(self):
        self.file.close()

    def lock(self, offset, length, shared=False):
        return allowed(self.file.lock, offset, length, exclusive=not shared)

    def unlock(self, offset, length):
        self.file.unlock(offset, length)

    def read(self, offset):
        return allowed(self.file.read, 1, offset)

    def write(self, offset):
        return allowed(self.file.write, b"y", offset)


class Nfs4:
    def __init__(self, lab, head, path):
        directory, self.name = path.rsplit("/", 1)
        self.client = v4.V4(lab, head, directory)

    def open(self, access=BOTH, deny=0):
        def attempt():
            self.file = self.client.open(self.name, access, deny)
        return allowed(attempt)

    def close(self):
        self.client.close(self.file)

    def lock(self, offset, length, shared=False):
        return granted(self.client.lock(self.file, offset, length, shared))

    def unlock(self, offset, length):
        self.client.unlock(self.file, offset, length)

    def read(self, offset):
        return allowed(self.client.read, self.file, offset, 1)

    def write(self, offset):
        return allowed(self.client.write, self.file, b"y", offset)


class Nfs3:
    """It has no opens: a share mode meets each read and write instead."""

    def __init__(self, lab, head, path):
        directory, name = path.rsplit("/", 1)
        self.client, self.locks = V3(lab, head, directory), Nlm(lab, head)
        self.file = self.client.lookup(name)

    def open(self, access=BOTH):
        return (not access & READ or self.read(0)) and (not access & WRITE or self.write(0))

    def close(self):
        pass

    def lock(self, offset, length, shared=False):
        return granted(self.locks.lock(self.file, offset, length, shared))

    def unlock(self, offset, length):
        assert granted(self.locks.unlock(self.file, offset, length))

    def read(self, offset):
        return allowed(self.client.read, self.file, offset, 1)

    def write(self, offset):
        return allowed(self.client.write, self.file, b"y", offset)


class Fuse:
    def __init__(self, path):
        self.path = path

    def open(self, access=BOTH):
        def attempt():
            self.file = os.open(self.path, {READ: os.O_RDONLY, WRITE: os.O_WRONLY, BOTH: os.O_RDWR}[access] |
                                os.O_DIRECT)
        return allowed(attempt)

    def close(self):
        os.close(self.file)

    def set_lock(self, kind, offset, length):
        lock = struct.pack("hhqqi4x", kind, os.SEEK_SET, offset, length, 0)
        fcntl.fcntl(self.file, fcntl.F_OFD_SETLK, lock)

    def lock(self, offset, length, shared=False):
        return allowed(self.set_lock, fcntl.F_RDLCK if shared else fcntl.F_WRLCK, offset, length)

    def unlock(self, offset, length):
        self.set_lock(fcntl.F_UNLCK, offset, length)

    def read(self, offset):
        return allowed(os.pread, self.file, 1, offset)

    def write(self, offset):
        return allowed(os.pwrite, self.file, b"y", offset)
