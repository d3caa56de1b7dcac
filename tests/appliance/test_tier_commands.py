"""Tiering and its policies, as an administrator commands them."""
import os

import pytest

from appliance.asking import ask, refusal
from harness import wait_until

pytestmark = pytest.mark.full


def archived(archive):
    return sum(path.stat().st_size for path in archive.rglob("*") if path.is_file())


def test_data_goes_to_the_archive_by_command_and_by_policy_and_comes_back(new_lab):
    lab = new_lab(heads=2)
    archive, data = lab.path / "archive", os.urandom(4 << 20)
    assert "no archive" in refusal(lab, "policy", "set", lab.share)
    archive.mkdir()
    assert "feature" in refusal(lab, "tier", "set", "main", "--directory", archive)
    lab.lernas("feature", "enable", "archive")
    lab.lernas("tier", "set", "main", "--directory", archive)
    assert ask(lab, "tier", "list")[0]["directory"] == str(archive)

    client = lab.nfs("head1")
    client.write_file("/first", data)
    client.write_file("/second", data)
    lab.lernas("tier", "out", lab.share, "--idle", "1d", "--wait")
    assert archived(archive) == 0
    lab.lernas("tier", "out", lab.share, "first", "--wait", head="head2")
    assert len(data) <= archived(archive) < 2 * len(data)

    lab.lernas("policy", "set", lab.share, "--idle", 0, "--every", "2s")
    wait_until(lambda: archived(archive) >= 2 * len(data), "the policy has moved the other file")
    lab.lernas("policy", "delete", lab.share)
    wait_until(lambda: all(job["ended"] for job in ask(lab, "job", "list")), "its jobs have ended")
    lab.lernas("tier", "in", lab.share, "--wait")
    archive.rename(lab.path / "away")
    assert client.read_file("/first") == lab.smb("head2").read_file("/second") == data
    lab.check()


def try_to_read(client, path):
    try:
        return client.read_file(path)
    except OSError:
        return None


def test_archived_files_are_not_stranded_and_nothing_is_said_to_move_that_did_not(new_lab):
    lab = new_lab(heads=1, disk_size="1G")
    archive, other = lab.path / "archive", lab.path / "other"
    archive.mkdir()
    other.mkdir()
    lab.lernas("feature", "enable", "archive")
    lab.lernas("tier", "set", "main", "--directory", archive)
    client, data = lab.nfs("head1"), os.urandom(1 << 20)
    client.write_file("/tiny", b"abc")
    assert "nothing" in lab.lernas("tier", "out", lab.share, "tiny", "--wait").stdout
    client.write_file("/large", data)
    lab.lernas("tier", "out", lab.share, "large", "--wait")

    assert "archived" in refusal(lab, "tier", "set", "main", "--directory", other)
    other.rmdir()
    archive.rename(other)
    with pytest.raises(OSError):
        lab.smb("head1").read_file("/large")
    wait_until(lambda: "archive" in lab.lernas("event", "list").stdout, "the failed recall is an event")
    lab.lernas("tier", "set", "main", "--directory", other)
    assert wait_until(lambda: try_to_read(client, "/large"), "the failure is forgotten") == data
