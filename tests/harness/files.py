"""What a test can do through either protocol."""
import contextlib
import os
from collections import namedtuple

Stat = namedtuple("Stat", "inode mode links uid gid size modified_ns")
TRANSFER_BYTES = 1 << 20


class Files:
    """Paths start at the share's root. A failure is an OSError with the server's errno.

    A protocol provides open, pread, pwrite, close, stat, listdir, mkdir, rmdir, unlink, rename, truncate and
    ftruncate, with the arguments of their namesakes in `os`. No client caches: every call asks the server.
    """

    write_bytes = TRANSFER_BYTES

    @contextlib.contextmanager
    def opened(self, path, flags):
        file = self.open(path, flags)
        try:
            yield file
        except OSError:
            with contextlib.suppress(OSError):  # the first error is the one that tells the cause
                self.close(file)
            raise
        self.close(file)

    def write_file(self, path, data):
        """Creates or replaces a file's contents. Closing it makes them stable."""
        with self.opened(path, os.O_CREAT | os.O_TRUNC | os.O_RDWR) as file:
            self.pwrite(file, data, 0)

    def read_file(self, path):
        data = bytearray()
        with self.opened(path, os.O_RDONLY) as file:
            while piece := self.pread(file, TRANSFER_BYTES, len(data)):
                data += piece
        return bytes(data)

    def pwrite(self, file, data, offset):
        """Writes all of `data`: in one request, up to `write_bytes`."""
        done = 0
        while done < len(data):
            done += self.write_some(file, data[done:done + self.write_bytes], offset + done)
        return done
