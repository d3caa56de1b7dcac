"""lernasd by itself: its configuration, and disks that are block devices."""
import contextlib
import json
import os
import pathlib
import subprocess

import pytest

from harness import wait_until

TOP = pathlib.Path(__file__).resolve().parents[2]
LERNASD = TOP / "build/bin/lernasd"


def run(*command):
    return subprocess.run(command, check=True, text=True, stdout=subprocess.PIPE, timeout=120).stdout.strip()


@contextlib.contextmanager
def mounted(directory):
    """A daemon of its own on `directory`, and its share."""
    share = directory / "share"
    share.mkdir(exist_ok=True)
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(run, TOP / "tests/standalone", "stop", directory)
        run(TOP / "tests/standalone", "start", directory)
        fuse = subprocess.Popen([TOP / "build/bin/lernas-fuse", "--socket", directory / "lernasd.sock",
                                 "--filesystem", "main", "--share", "data", share])
        cleanup.callback(fuse.wait, 60)
        cleanup.callback(fuse.terminate)
        wait_until(share.is_mount, "the share is mounted")
        yield share


@pytest.fixture
def loop_devices(tmp_path):
    with contextlib.ExitStack() as cleanup:
        devices = []
        for name in "a", "b":
            run("truncate", "-s", "512M", tmp_path / name)
            devices.append(run("losetup", "--find", "--show", tmp_path / name))
            cleanup.callback(run, "losetup", "--detach", devices[-1])
        yield devices


def test_block_devices_are_found_by_their_labels_whatever_their_names(tmp_path, loop_devices):
    names = [tmp_path / "disk1", tmp_path / "disk2"]
    content = os.urandom(9_000_001)
    for name, device in zip(names, loop_devices):
        name.symlink_to(device)
    with mounted(tmp_path) as share:
        (share / "file").write_bytes(content)
    for name, device in zip(names, reversed(loop_devices)):
        name.unlink()
        name.symlink_to(device)
    with mounted(tmp_path) as share:
        assert (share / "file").read_bytes() == content


@pytest.mark.parametrize("change, complaint", [
    ({"head": 2}, "not among the heads"),
    ({"heads": [{"id": 33, "name": "head1", "address": "127.0.0.1"}]}, "from 1 to 32"),
    ({"cache_bytes": 1000}, "at least 64 MiB"),
    ({"filesystems": [{"name": "main", "id": "main"}]}, "16 hexadecimal digits"),
    ({"port": "7420"}, "Expected integer"),
    ({"peer_cache_network": "192.0.2.7"}, "an IPv4 network"),
    ({"peer_cache_port": 0}, "peer_cache_port"),
    ({"key_file": "/dev/null"}, "32 to 4096 bytes"),
])
def test_a_wrong_configuration_is_refused_with_its_cause(tmp_path, change, complaint):
    (tmp_path / "key").write_bytes(os.urandom(32))
    settings = {"head": 1, "heads": [{"id": 1, "name": "head1", "address": "127.0.0.1"}],
                "key_file": f"{tmp_path}/key", "state_directory": f"{tmp_path}", "socket": f"{tmp_path}/s"}
    (tmp_path / "config").write_text(json.dumps(settings | change))
    result = subprocess.run([LERNASD, "--config", tmp_path / "config", "--standalone"], text=True,
                            capture_output=True, timeout=60)
    assert result.returncode == 2 and complaint in result.stderr
