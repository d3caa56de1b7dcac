"""SMB 3 through libsmbclient. It takes no leases, and reconnects at the next call that takes a path."""
import os
from ctypes import (CDLL, CFUNCTYPE, POINTER, Structure, byref, c_char, c_char_p, c_int, c_long, c_size_t,
                    c_uint, c_ulong, c_void_p, create_string_buffer, get_errno, memmove)
from urllib.parse import quote

from harness.files import Files, Stat

AskCredentials = CFUNCTYPE(None, c_char_p, c_char_p, c_void_p, c_int, c_void_p, c_int, c_void_p, c_int)


class StatBuffer(Structure):
    """struct stat of x86-64."""
    _fields_ = [("dev", c_ulong), ("ino", c_ulong), ("nlink", c_ulong), ("mode", c_uint), ("uid", c_uint),
                ("gid", c_uint), ("rdev", c_ulong), ("size", c_long), ("blksize", c_long), ("blocks", c_long),
                ("atime", c_long * 2), ("mtime", c_long * 2), ("ctime", c_long * 2), ("reserved", c_long * 3)]


class Entry(Structure):
    _fields_ = [("type", c_uint), ("length", c_uint), ("comment_length", c_uint), ("comment", c_char_p),
                ("name_length", c_uint), ("name", c_char * 1024)]


class Smb(Files):
    """libsmbclient has one current context, so a process can hold only one of these."""

    def __init__(self, address, share, user, password, timeout_ms=100_000):
        def answer(_server, _share, _group, _group_size, name, name_size, secret, secret_size):
            for target, size, text in (name, name_size, user), (secret, secret_size, password):
                value = text.encode()[:size - 1] + b"\0"
                memmove(target, value, len(value))

        self.url = f"smb://{address}/{quote(share)}"
        self.answer = AskCredentials(answer)
        self.library = library = CDLL("libsmbclient.so", use_errno=True)
        library.smbc_new_context.restype = library.smbc_init_context.restype = c_void_p
        library.smbc_lseek.restype = c_long
        library.smbc_readdir.restype = POINTER(Entry)
        self.context = context = c_void_p(library.smbc_new_context())
        library.smbc_setFunctionAuthData(context, self.answer)
        library.smbc_setOptionNoAutoAnonymousLogin(context, 1)
        library.smbc_setPort(context, 445)
        library.smbc_setTimeout(context, timeout_ms)
        if not library.smbc_init_context(context):
            raise OSError(get_errno(), "smbc_init_context")
        library.smbc_set_context(context)
        self.stat("/")

    def call(self, name, *arguments):
        """Calls smbc_NAME(arguments...), with each path made a URL."""
        encoded = [(self.url + quote(os.fsencode(word))).encode() if isinstance(word, str) else word
                   for word in arguments]
        result = getattr(self.library, f"smbc_{name}")(*encoded)
        if result < 0:
            paths = " ".join(argument for argument in arguments if isinstance(argument, str))
            raise OSError(get_errno(), f"{os.strerror(get_errno())}: smbc_{name} {paths}")
        return result

    def disconnect(self):
        self.library.smbc_free_context(self.context, 1)

    def open(self, path, flags, mode=0o666):
        """libsmbclient has no write-through: a write is stable once its file is closed."""
        return self.call("open", path, flags & ~os.O_SYNC, mode)

    def pread(self, file, size, offset):
        data = create_string_buffer(size)
        self.call("lseek", file, c_long(offset), os.SEEK_SET)
        count = self.call("read", file, data, c_size_t(size))
        return data.raw[:count]

    def write_some(self, file, data, offset):
        self.call("lseek", file, c_long(offset), os.SEEK_SET)
        return self.call("write", file, bytes(data), c_size_t(len(data)))

    def close(self, file):
        self.call("close", file)

    def stat(self, path):
        """Of the mode only the type comes from the server, and the owners not at all."""
        result = StatBuffer()
        self.call("stat", path, byref(result))
        return Stat(result.ino, result.mode, result.nlink, result.uid, result.gid, result.size,
                    result.mtime[0] * 10**9 + result.mtime[1])

    def listdir(self, path):
        directory = self.call("opendir", path)
        names = []
        while entry := self.library.smbc_readdir(directory):
            names.append(os.fsdecode(entry.contents.name))
        self.call("closedir", directory)
        return sorted(name for name in names if name not in (".", ".."))

    def mkdir(self, path, mode=0o777):
        self.call("mkdir", path, mode)

    def rmdir(self, path):
        self.call("rmdir", path)

    def unlink(self, path):
        self.call("unlink", path)

    def rename(self, old, new):
        self.call("rename", old, new)

    def ftruncate(self, file, size):
        self.call("ftruncate", file, c_long(size))

    def truncate(self, path, size):
        with self.opened(path, os.O_RDWR) as file:
            self.ftruncate(file, size)
