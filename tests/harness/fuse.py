"""A FUSE mount on a head, used from outside it. If it ends, the next call with a path mounts it again."""
import os
import subprocess

from harness.files import Files
from harness.waiting import wait_until


class Fuse(Files):
    """It has only what a writer needs."""

    def __init__(self, lab, head):
        self.lab, self.head, self.mount, self.top = lab, head, None, None

    def answers(self):
        try:
            return os.stat(self.top).st_dev != os.stat(os.path.dirname(self.top)).st_dev
        except OSError:
            return False

    def mounted(self):
        return self.mount and self.mount.poll() is None and self.answers()

    def locate(self, path):
        if not self.mounted():
            self.disconnect()
            point = f"/run/fuse-{os.urandom(4).hex()}"
            script = f"mkdir {point} && exec lernas-fuse --filesystem main --share {self.lab.share} {point}"
            self.mount = subprocess.Popen([self.lab.program, "lab", "exec", str(self.head), "--", "sh", "-c",
                                           script], env=self.lab.environment, stderr=subprocess.DEVNULL)
            self.top = f"/proc/{self.mount.pid}/root{point}"
            wait_until(lambda: self.mount.poll() is not None or self.mounted(), "the share is mounted")
            if not self.mounted():
                raise ConnectionError(f"{self.head} cannot mount the share")
        return self.top + path

    def disconnect(self):
        if self.mount:
            self.mount.terminate()

    def open(self, path, flags):
        return os.open(self.locate(path), flags, 0o666)

    pread = staticmethod(os.pread)
    write_some = staticmethod(os.pwrite)
    close = staticmethod(os.close)

    def rename(self, old, new):
        os.rename(self.locate(old), self.locate(new))

    def unlink(self, path):
        os.unlink(self.locate(path))
