"""A filesystem of format 1 is noticed and converted, from the command line and from the page."""
import shutil

import pytest

from appliance.asking import ask, metrics, refusal
from harness import REPOSITORY, wait_until
from harness.lab import Lab

BUILD = REPOSITORY / "build"


@pytest.fixture
def older(request, tmp_path):
    """Two heads that speak only level 1 of the subsystem "filesystem", and so have a volume of format 1."""
    for source in BUILD / "bin", BUILD / "tests/membership/other-release":
        shutil.copytree(source, tmp_path / "bin", dirs_exist_ok=True)
    for part in "etc", "lib", "share", "web":
        (tmp_path / part).symlink_to(BUILD / part)
    (tmp_path / "speaks").write_text("filesystem 1 1\nmanager 1 1\nconfig 1 1\n")
    lab = Lab(program=tmp_path / "bin/lernas")
    request.addfinalizer(lab.down)
    return lab.up(heads=2, disk_size="1G")


def upgrade(lab, head):
    lab.drain(head)
    lab.command("kill", head)
    Lab(lab.path).command("start", head)
    lab.resume(head)


def filesystem(lab):
    return ask(lab, "fs", "list")[0]


def test_a_new_volume_has_format_2_and_nothing_advises_converting_it(lab):
    wait_until(lambda: filesystem(lab)["format"] == 2, "the format is shown")
    features = ask(lab, "feature", "list")
    assert {"name": "format-2", "filesystem": "main", "enabled": True, "level": 2} in features
    assert "convert" not in lab.lernas("fs", "list").stdout + lab.lernas("status").stdout
    effects = ask(lab, "feature", "enable", "format-2", "--dry-run")["effects"]
    assert [effect["kind"] for effect in effects] == ["changes"]
    started = ask(lab, "feature", "enable", "format-2")
    assert "has format 2 already" in started["message"]
    assert ask(lab, "job", "wait", started["id"])["kind"] == "convert"


def test_format_1_is_shown_and_converted_once_the_last_head_is_upgraded(older):
    lab = older
    lab.nfs("head1").write_file("/file", b"kept" * 100000)
    lab.disconnect_clients()
    for head, left in zip(lab.heads, ("head1, head2", "head2")):
        wait_until(lambda: filesystem(lab).get("note") == f"to convert it, first upgrade {left}",
                   "the list names the older heads")
        assert filesystem(lab)["shadow_server"] is None
        for options in [], ["--dry-run"]:
            assert f"upgrade {left} first" in refusal(lab, "feature", "enable", "format-2", *options)
        upgrade(lab, head)

    command = '"lernas feature enable format-2 --filesystem main"'
    wait_until(lambda: command in lab.lernas("fs", "list").stdout, "the list tells how to convert")
    status = lab.lernas("status").stdout
    assert "has format 1" in status and command in status
    assert "Warning" not in status and "Fault" not in status
    assert metrics(lab)['filesystem_format{filesystem="main"}'] == 1
    assert "cannot be undone" in lab.lernas("feature", "enable", "format-2", "--dry-run").stdout
    visitor = lab.administrator()
    form = "/do/feature/enable?name=format-2&filesystem=main"
    assert form in visitor.get("/").links and form in visitor.get("/volumes").links
    assert "cannot be undone" in visitor.submit(visitor.get(form)).text
    assert filesystem(lab)["format"] == 1 and not ask(lab, "job", "list")

    job = ask(lab, "feature", "enable", "format-2", "--wait")
    assert (job["kind"], job["state"], job["progress"]) == ("convert", "done", 100)
    assert "cannot be undone" in job["message"] and "no longer be its metadata server" in job["message"]
    assert filesystem(lab)["format"] == 2 and "note" not in filesystem(lab)
    assert form not in visitor.get("/").links + visitor.get("/volumes").links
    assert lab.nfs("head2").read_file("/file") == b"kept" * 100000
    lab.check()
