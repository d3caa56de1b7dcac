"""The lab's disk faults are what they claim to be, for any program on a head."""
import os
import subprocess

import pytest

from harness import wait_until

BLOCK = "x" * 4096


@pytest.fixture(scope="module")
def lab(new_module_lab):
    return new_module_lab(heads=2, blank=True, disk_size="64M", disk_faults=True)


@pytest.fixture
def disk(lab):
    return lab.add_disk()


def write(disk):
    return "dd", f"of={disk}", "bs=4096", "iflag=fullblock", "oflag=direct,dsync", "conv=notrunc"


def read(lab, head, disk):
    return lab.run(head, "dd", f"if={disk}", "bs=4096", "count=1", "iflag=direct", check=False)


def start_write(lab, head, disk):
    writer = subprocess.Popen([lab.program, "lab", "exec", head, "--", *write(disk)], env=lab.environment,
                              stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    pytest.raises(subprocess.TimeoutExpired, writer.communicate, BLOCK, timeout=0.5)
    return writer


def test_a_path_fails_for_its_head_alone_and_comes_back_with_what_the_others_wrote(lab, disk):
    lab.disk("fail", disk, head="head1")
    assert "No such device" in read(lab, "head1", disk).stderr
    lab.run("head2", *write(disk), input=BLOCK)
    lab.disk("restore", disk)
    assert read(lab, "head1", disk).stdout == BLOCK


@pytest.mark.parametrize("fault, options", [("hang", {}), ("slow", {"milliseconds": 600_000})])
def test_a_write_that_was_held_lands_when_the_disk_is_restored(lab, disk, fault, options):
    lab.disk(fault, disk, head="head1", **options)
    writer = start_write(lab, "head1", disk)
    assert read(lab, "head2", disk).stdout == "\0" * 4096
    assert read(lab, "head1", lab.disks[0]).returncode == 0
    lab.disk("restore", disk)
    assert writer.wait(30) == 0 and read(lab, "head2", disk).stdout == BLOCK


def test_a_failure_strikes_a_descriptor_that_is_open(lab, disk):
    lab.disk("hang", disk)
    writer = start_write(lab, "head1", disk)
    wait_until(lambda: disk in lab.run("head1", "sh", "-c", "ls -l /proc/*/fd", check=False).stdout,
               "the disk is open")
    lab.disk("fail", disk)
    assert "Input/output error" in writer.communicate(timeout=30)[1]


def test_a_head_is_powered_off_though_its_disk_hangs(lab, disk):
    lab.disk("hang", disk)
    writer = start_write(lab, "head2", disk)
    lab.kill("head2")
    assert writer.wait(30) != 0
    lab.up(disk_faults=True)
    assert read(lab, "head2", disk).stdout == "\0" * 4096


def test_a_disk_grows_and_never_shrinks(lab, disk):
    lab.disk("grow", disk, "128M")
    assert lab.run("head1", "stat", "--format=%s", disk).stdout == f"{128 << 20}\n"
    assert "cannot shrink" in lab.command("grow-disk", disk, "100M", check=False).stderr
    assert os.path.getsize(disk) == 128 << 20


@pytest.mark.parametrize("words, reason", [
    (["fail-disk", "disk99"], "its disks are disk1 to"),
    (["fail-disk", "../lab.json"], "its disks are disk1 to"),
    (["hang-disk", "disk1", "--head", "head3"], "its heads are head1 to head2"),
    (["slow-disk", "disk1", "--milliseconds", "600001"], "at most"),
])
def test_a_fault_that_names_nothing_real_is_refused(lab, words, reason):
    result = lab.command(*words, check=False)
    assert result.returncode == 1 and reason in result.stderr
