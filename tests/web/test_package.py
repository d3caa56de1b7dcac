"""The Debian package, as somebody gets it who has only the repository's address."""
import subprocess
import tempfile
from pathlib import Path

import pytest

from harness import REPOSITORY, Lab
from harness.visitor import Visitor

pytestmark = pytest.mark.full


def test_a_package_built_from_a_clone_runs_a_lab_once_the_clone_is_gone(request):
    scratch = tempfile.TemporaryDirectory(prefix="lernas-", dir="/var/tmp")
    request.addfinalizer(scratch.cleanup)
    installed = Path(scratch.name)
    with tempfile.TemporaryDirectory(prefix="lernas-", dir="/var/tmp") as clone:
        subprocess.run(["git", "clone", "--quiet", REPOSITORY.as_uri(), clone], check=True)
        subprocess.run(["make", "deb"], cwd=clone, check=True)
        package, = Path(clone).glob("build/lernas_*.deb")
        subprocess.run(["dpkg-deb", "--extract", package, installed], check=True)
    assert subprocess.run(["grep", "-rlF", clone, installed]).returncode == 1

    library, = installed.glob("usr/lib/*/pkgconfig/lernas.pc")
    flags = subprocess.check_output(["pkg-config", "--cflags", "--libs", library], text=True).split()
    example = REPOSITORY / "docs/programming/examples/append.c"
    subprocess.run(["gcc", "-o", installed / "append", example, *flags], check=True)
    assert "not found" not in subprocess.check_output(["ldd", installed / "append"], text=True)

    lab = Lab(program=installed / "usr/bin/lernas")
    request.addfinalizer(lab.down)
    head = lab.up(heads=1).heads[0]
    lab.nfs(head).write_file("/file", b"packaged")
    assert lab.smb(head).read_file("/file") == b"packaged"
    assert "Cluster lab" in Visitor(lab.netns, head.vip).log_in("admin", lab.info["admin_password"]).text
