"""Mounts of one lernasd on its own. Two mounts share nothing in the kernel, so they stand for two heads."""
import os
import shutil
import subprocess
import tempfile
import uuid
from pathlib import Path

import pytest

from harness import REPOSITORY, wait_until


class Daemon:
    def __init__(self):
        self.path = Path(tempfile.mkdtemp(prefix="lernas-fuse-", dir="/var/tmp"))
        self.path.chmod(0o755)
        self.mounters = []

    def standalone(self, verb):
        subprocess.run([REPOSITORY / "tests/standalone", verb, self.path], check=True, timeout=60,
                       cwd=REPOSITORY, env={**os.environ, "DISK_SIZE": "512M"})

    def command(self, *arguments, share="data"):
        return [REPOSITORY / "build/bin/lernas-fuse", "--socket", self.path / "lernasd.sock",
                "--filesystem", "main", "--share", share, *arguments]

    def mount(self, name, *options):
        """Returns the mount point and the process."""
        point = self.path / name
        if name not in os.listdir(self.path):
            point.mkdir()
        self.mounters.append((point, process := subprocess.Popen(self.command(*options, point))))
        wait_until(lambda: os.path.ismount(point), f"{point} is mounted", interval=0.02)
        return point, process

    def __enter__(self):
        try:
            self.standalone("start")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for point, process in self.mounters:
            process.kill()
            process.wait()
            subprocess.run(["umount", "--lazy", "--quiet", point])
        self.standalone("stop")
        shutil.rmtree(self.path)


@pytest.fixture
def daemon():
    with Daemon() as started:
        yield started


@pytest.fixture(scope="module")
def mount_points():
    with Daemon() as started:
        yield [started.mount(name, "--allow-other")[0] for name in ("first", "second")]


@pytest.fixture
def views(mount_points):
    """One new directory, in which anyone may write, as each of two mounts shows it."""
    name = uuid.uuid4().hex
    (mount_points[0] / name).mkdir()
    (mount_points[0] / name).chmod(0o777)
    return [point / name for point in mount_points]
