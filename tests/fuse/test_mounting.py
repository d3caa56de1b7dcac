"""Starting and ending lernas-fuse."""
import errno
import os
import signal
import subprocess

import pytest


def test_a_wrong_command_is_refused_with_its_cause(daemon):
    def outcome(*arguments, **options):
        command = daemon.command(*arguments, **options)
        done = subprocess.run(command, capture_output=True, text=True, timeout=30)
        return f"{done.returncode}: {done.stderr}"
    assert outcome().startswith("2: usage:")
    assert 'share "absent" of filesystem "main": there is none' in outcome(daemon.path, share="absent")
    assert "absent: No such file or directory" in outcome(daemon.path / "absent")
    assert "cannot reach lernasd" in outcome("--socket", daemon.path / "absent", daemon.path)


def test_a_mount_is_roots_alone_and_ends_on_sigterm(daemon):
    point, process = daemon.mount("mount")
    assert b"Permission denied" in subprocess.run(["ls", point], user=5001, capture_output=True).stderr
    process.terminate()
    assert process.wait(30) == 0
    assert not os.path.ismount(point)


def test_a_mount_ends_on_sigterm_while_a_call_waits(daemon):
    point, process = daemon.mount("mount")
    lernasd = int((daemon.path / "lernasd.pid").read_text())
    os.kill(lernasd, signal.SIGSTOP)
    try:
        waiter = subprocess.Popen(["mkdir", point / "new"], stderr=subprocess.DEVNULL)
        with pytest.raises(subprocess.TimeoutExpired):
            waiter.wait(0.5)
        process.terminate()
        assert process.wait(10) == 0
        assert waiter.wait(10) == 1
    finally:
        os.kill(lernasd, signal.SIGCONT)
    assert os.listdir(point) == []


def test_a_mount_fails_with_its_daemon_and_the_next_has_what_was_synced(daemon):
    point, process = daemon.mount("mount")
    file = os.open(point / "file", os.O_WRONLY | os.O_CREAT)
    os.write(file, b"synced")
    os.fsync(file)
    os.write(file, b" and not")
    os.kill(int((daemon.path / "lernasd.pid").read_text()), signal.SIGKILL)
    assert process.wait(30) == 1
    for call in (os.fsync, os.close):
        with pytest.raises(OSError) as failed:
            call(file)
        assert failed.value.errno == errno.ENOTCONN

    daemon.standalone("start")
    daemon.mount("mount")
    assert (point / "file").read_bytes().startswith(b"synced")
