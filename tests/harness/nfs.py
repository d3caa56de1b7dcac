"""NFSv3 and NFSv4.0 through libnfs.

Over NFSv3 libnfs reconnects and sends its calls again, as a hard mount does, but it reports every failed READ
or WRITE as EFAULT. Over NFSv4 it keeps the errno, but neither reclaims its state nor renews an idle lease:
connect just before use.
"""
import os
import socket
from ctypes import (CDLL, POINTER, Structure, byref, c_char_p, c_uint64, c_ulong, c_void_p,
                    create_string_buffer)

from harness.files import TRANSFER_BYTES, Files, Stat
from harness.identities import USER_UID, USERS_GID

TIMEOUT_MS = 100_000
KEEPALIVE_SECONDS = 10  # longer than any failover, so that it hides none
NFS4_WRITE_BYTES = 3072  # libnfs encodes a whole NFSv4 call in one page


class Stat64(Structure):
    _fields_ = [(name, c_uint64) for name in """dev ino mode nlink uid gid rdev size blksize blocks
                atime mtime ctime atime_nsec mtime_nsec ctime_nsec used""".split()]

    def convert(self):
        return Stat(self.ino, self.mode, self.nlink, self.uid, self.gid, self.size,
                    self.mtime * 10**9 + self.mtime_nsec)


class Entry(Structure):
    _fields_ = [("next", c_void_p), ("name", c_char_p)]


class StatVfs(Structure):
    _fields_ = [(name, c_ulong) for name in "bsize frsize blocks bfree bavail".split()]
    _fields_ += [("rest", c_ulong * 9)]


class Nfs(Files):
    def __init__(self, address, share, version=3, uid=USER_UID, gid=USERS_GID):
        self.library = library = CDLL("libnfs.so")
        library.nfs_init_context.restype = c_void_p
        library.nfs_get_error.restype = c_char_p
        library.nfs_readdir.restype = POINTER(Entry)
        self.context = c_void_p(library.nfs_init_context())
        self.version = version
        self.write_bytes = NFS4_WRITE_BYTES if version == 4 else TRANSFER_BYTES
        self.call("set_version", version)
        library.nfs_set_uid(self.context, uid)
        library.nfs_set_gid(self.context, gid)
        library.nfs_set_dircache(self.context, 0)
        library.nfs_set_timeout(self.context, TIMEOUT_MS)
        library.nfs_umask(self.context, 0)
        self.call("mount", address, f"/{share}")

    def keep_alive(self):
        """As a kernel's client does. libnfs would wait for ever on a connection that no head remembers."""
        descriptor = self.library.nfs_get_fd(self.context)
        if descriptor >= 0:
            with socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM) as connection:
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, KEEPALIVE_SECONDS)
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, KEEPALIVE_SECONDS)
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)

    def call(self, name, *arguments):
        """Calls nfs_NAME(context, arguments...)."""
        self.keep_alive()
        encoded = [os.fsencode(argument) if isinstance(argument, str) else argument for argument in arguments]
        result = getattr(self.library, f"nfs_{name}")(self.context, *encoded)
        if result < 0:
            detail = (self.library.nfs_get_error(self.context) or b"").decode(errors="replace")
            raise OSError(-result, f"{os.strerror(-result)}: nfs_{name}: {detail}")
        return result

    def disconnect(self):
        self.library.nfs_destroy_context(self.context)

    def open(self, path, flags, mode=0o666):
        """With O_SYNC, each write is stable when it returns."""
        file = c_void_p()
        if flags & os.O_CREAT:
            try:
                self.call("create", path, flags, mode, byref(file))
                if self.version == 4:  # libnfs leaves the mode out
                    self.call("fchmod", file, mode)
                return file.value
            except FileExistsError:  # over NFSv4, libnfs makes every create exclusive
                if flags & os.O_EXCL:
                    raise
        self.call("open", path, flags & ~os.O_CREAT, byref(file))
        return file.value

    def pread(self, file, size, offset):
        data = create_string_buffer(min(size, TRANSFER_BYTES))
        count = self.call("pread", c_void_p(file), c_uint64(offset), c_uint64(len(data)), data)
        return data.raw[:count]

    def write_some(self, file, data, offset):
        return self.call("pwrite", c_void_p(file), c_uint64(offset), c_uint64(len(data)), bytes(data))

    def fsync(self, file):
        self.call("fsync", c_void_p(file))

    def close(self, file):
        self.call("close", c_void_p(file))

    def stat(self, path):
        """Does not follow a symbolic link."""
        result = Stat64()
        self.call("lstat64", path, byref(result))
        return result.convert()

    def listdir(self, path):
        directory = c_void_p()
        self.call("opendir", path, byref(directory))
        names = []
        while entry := self.library.nfs_readdir(self.context, directory):
            names.append(os.fsdecode(entry.contents.name))
        self.library.nfs_closedir(self.context, directory)
        return sorted(name for name in names if name not in (".", ".."))

    def mkdir(self, path, mode=0o777):
        self.call("mkdir2", path, mode)

    def rmdir(self, path):
        self.call("rmdir", path)

    def unlink(self, path):
        self.call("unlink", path)

    def rename(self, old, new):
        self.call("rename", old, new)

    def ftruncate(self, file, size):
        self.call("ftruncate", c_void_p(file), c_uint64(size))

    def truncate(self, path, size):
        """Over NFSv4 this opens and closes the file, which ends the client's other opens of it."""
        self.call("truncate", path, c_uint64(size))

    def link(self, old, new):
        self.call("link", old, new)

    def symlink(self, target, path):
        self.call("symlink", target, path)

    def readlink(self, path):
        target = create_string_buffer(4097)
        self.call("readlink", path, target, len(target))
        return os.fsdecode(target.value)

    def chmod(self, path, mode):
        self.call("chmod", path, mode)

    def chown(self, path, uid, gid):
        self.call("chown", path, uid, gid)

    def statvfs(self, path="/"):
        """Returns the bytes in all, and the bytes free."""
        result = StatVfs()
        self.call("statvfs", path, byref(result))
        return result.blocks * result.frsize, result.bavail * result.frsize
