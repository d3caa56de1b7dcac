"""NFSv3 and its lock manager (RFC 1813), one call at a time. Files are named by their handles."""
import enum
from typing import NamedTuple

from nfs.rpc import Connection, Refused, opaque, u32, u64
from nfs.status import Status

REGULAR, DIRECTORY, BLOCK, CHARACTER, SYMLINK, SOCKET, FIFO = range(1, 8)
READ, LOOKUP, MODIFY, EXTEND, DELETE, EXECUTE = (1 << bit for bit in range(6))
UNSTABLE, FILE_SYNC = 0, 2
LockStatus = enum.IntEnum(
    "LockStatus", "GRANTED DENIED NOLOCKS BLOCKED GRACE DEADLOCK ROFS STALE FBIG FAILED", start=0)


class Attributes(NamedTuple):
    type: int
    mode: int
    links: int
    uid: int
    gid: int
    size: int
    used: int
    device: tuple
    fsid: int
    fileid: int
    accessed: tuple
    modified: tuple
    changed: tuple


def read_attributes(reply):
    def pair():
        return reply.u32(), reply.u32()
    return Attributes(*pair(), *pair(), reply.u32(), reply.u64(), reply.u64(), pair(), reply.u64(),
                      reply.u64(), pair(), pair(), pair())


def skip_attributes(reply):
    if reply.u32():
        read_attributes(reply)


def skip_change(reply):
    if reply.u32():
        reply.fixed(24)
    skip_attributes(reply)


def settings(mode=None, uid=None, gid=None, size=None, modified=None):
    def optional(pack, value):
        return u32(0) if value is None else u32(1) + pack(value)
    return (optional(u32, mode) + optional(u32, uid) + optional(u32, gid) + optional(u64, size) + u32(0) +
            (u32(2, *modified) if modified else u32(0)))


def mount(lab, address, path):
    mounter = Connection(lab, address, 20048, 100005, 3)
    reply = mounter.call(1, opaque(path))
    mounter.disconnect()
    if status := reply.u32():
        raise Refused(Status(status))
    return reply.opaque()


class V3(Connection):
    def __init__(self, lab, head, path="", share=None, **identity):
        """`top` is the handle of `path` in the share."""
        super().__init__(lab, head.vip, 2049, 100003, 3, **identity)
        self.top = mount(lab, head.vip, f"/{share or lab.share}{path}")

    def ask(self, procedure, file, arguments=b""):
        reply = self.call(procedure, opaque(file) + arguments)
        if status := reply.u32():
            raise Refused(Status(status))
        return reply

    def make(self, procedure, name, arguments, directory):
        reply = self.ask(procedure, directory or self.top, opaque(name) + arguments)
        assert reply.u32(), "no handle came back"
        return reply.opaque()

    def getattr(self, file):
        return read_attributes(self.ask(1, file))

    def size(self, file):
        return self.getattr(file).size

    def setattr(self, file, **values):
        self.ask(2, file, settings(**values) + u32(0))

    def lookup(self, name, directory=None):
        return self.ask(3, directory or self.top, opaque(name)).opaque()

    def access(self, file, wanted):
        reply = self.ask(4, file, u32(wanted))
        skip_attributes(reply)
        return reply.u32()

    def readlink(self, file):
        reply = self.ask(5, file)
        skip_attributes(reply)
        return reply.opaque().decode()

    def read(self, file, offset=0, size=1 << 20):
        reply = self.ask(6, file, u64(offset) + u32(size))
        skip_attributes(reply)
        reply.fixed(8)
        return reply.opaque()

    def write(self, file, data, offset=0, stable=FILE_SYNC):
        """Returns the write verifier."""
        reply = self.ask(7, file, u64(offset) + u32(len(data), stable) + opaque(data))
        skip_change(reply)
        assert reply.u32() == len(data)
        assert reply.u32() >= stable
        return reply.fixed(8)

    def create(self, name, directory=None, guarded=False, verifier=None, mode=0o666, **values):
        how = u32(2) + verifier if verifier else u32(guarded) + settings(mode, **values)
        return self.make(8, name, how, directory)

    def mkdir(self, name, directory=None, mode=0o777):
        return self.make(9, name, settings(mode), directory)

    def symlink(self, name, target):
        return self.make(10, name, settings(0o777) + opaque(target), None)

    def mknod(self, name, type, device=()):
        return self.make(11, name, u32(type) + settings(0o640) + u32(*device), None)

    def remove(self, name, directory=None):
        self.ask(12, directory or self.top, opaque(name))

    def rmdir(self, name):
        self.ask(13, self.top, opaque(name))

    def rename(self, old, new, to_directory=None):
        self.ask(14, self.top, opaque(old) + opaque(to_directory or self.top) + opaque(new))

    def link(self, file, name):
        self.ask(15, file, opaque(self.top) + opaque(name))

    def readdir(self, cookie=0, size=4096):
        """Returns (name, cookie) pairs, and whether they are the last."""
        reply = self.ask(16, self.top, u64(cookie, 0) + u32(size))
        skip_attributes(reply)
        reply.fixed(8)
        entries = []
        while reply.u32():
            reply.u64()
            entries.append((reply.opaque().decode(), reply.u64()))
        return entries, bool(reply.u32())

    def names(self, cookie=0):
        """Yields the names after `cookie`, fetching each page only when it is needed."""
        end = False
        while not end:
            entries, end = self.readdir(cookie)
            for name, cookie in entries:
                if name not in (".", ".."):
                    yield name

    def space(self, file=None):
        """Returns the bytes in all, and those that the caller may still use."""
        reply = self.ask(18, file or self.top)
        skip_attributes(reply)
        total, _, available = reply.u64(), reply.u64(), reply.u64()
        return total, available

    def link_limit(self, file):
        reply = self.ask(20, file)
        skip_attributes(reply)
        return reply.u32()

    def commit(self, file):
        """Returns the write verifier."""
        reply = self.ask(21, file, u64(0) + u32(0))
        skip_change(reply)
        return reply.fixed(8)


class Nlm(Connection):
    """One lock owner. Its calls return the name of their status."""

    def __init__(self, lab, head):
        super().__init__(lab, head.vip, 32803, 100021, 4)
        self.process = next(self.ids)

    def range(self, file, offset, length):
        return opaque("test") + opaque(file) + opaque(f"{self.process}@test") + u32(self.process) + u64(
            offset, length)

    def ask(self, procedure, arguments):
        reply = self.call(procedure, opaque("") + arguments)
        reply.opaque()
        return LockStatus(reply.u32()).name

    def lock(self, file, offset=0, length=0, shared=False, reclaim=False):
        return self.ask(2, u32(False, not shared) + self.range(file, offset, length) + u32(reclaim, 1))

    def unlock(self, file, offset=0, length=0):
        return self.ask(4, self.range(file, offset, length))
