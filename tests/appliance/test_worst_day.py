"""Follows docs/admin/worst-day.md, whose commands are taken from the page itself."""
import re
import shlex

import pytest

from appliance.asking import ask, names, refusal
from harness import REPOSITORY, wait_until
from harness.visitor import Visitor

MANUAL = (REPOSITORY / "docs/admin/worst-day.md").read_text()


def commands_under(heading):
    section = MANUAL.split(f"## {heading}\n")[1].split("\n## ")[0]
    return re.findall(r"^ +lernas (.*)", section, re.MULTILINE)


def run(lab, head, command, *more, input=None, **places):
    """The manual's heads are a lab's, but for their addresses."""
    for each in lab.heads:
        command = command.replace(f"192.0.2.1{each.name[-1]}", each.address)
    words = [places.get(word, word) for word in shlex.split(command)]
    return lab.lernas(*words, *more, head=head, input=input).stdout


def lose_boot_disks(lab):
    lab.disconnect_clients()
    lab.kill(*lab.heads)
    for head in lab.heads:
        lab.command("wipe", head)
    lab.start(*lab.heads)


def patterns(lab):
    return "--disk-patterns", f"{lab.path}/disks/*"


def can_log_in(lab, password):
    return "Log out" in Visitor(lab.netns, lab.heads[0].address).log_in("admin", password).text


def settings(lab):
    """A schedule's last and next run move with the clock."""
    return [{**row, "last_run": None, "next_run": None} for kind in ("user", "group", "schedule", "account")
            for row in ask(lab, kind, "list")]


def test_all_boot_disks_are_lost_and_everything_comes_back_from_the_volume(new_lab):
    lab = new_lab(disk_size="1G")
    for words in (("group", "create", "hr"),
                  ("user", "create", "ann", "--password", "hers", "--groups", "hr"),
                  ("group", "create", "gone"), ("share", "create", "hr"),
                  ("schedule", "create", "nightly", "--every", "1d", "--keep", 3)):
        lab.lernas(*words)
    given = {group["gid"] for group in ask(lab, "group", "list")}
    lab.lernas("group", "delete", "gone")
    lab.smb("head2", "ann", "hers", "hr").write_file("/salaries", b"the only copy")
    before = settings(lab)
    lose_boot_disks(lab)

    look, preview, recover, invite, join, check = commands_under("All boot disks are lost")
    listed = run(lab, "head1", look, *patterns(lab))
    assert "pool" in listed and " lab" in listed and "cluster recover" in listed
    assert "3 former heads" in run(lab, "head1", preview, *patterns(lab))
    assert not lab.status()["cluster"]
    run(lab, "head1", recover, *patterns(lab))
    assert lab.smb("head3", "ann", "hers", "hr").read_file("/salaries") == b"the only copy"
    assert settings(lab) == before
    assert can_log_in(lab, lab.info["admin_password"])
    lab.lernas("group", "create", "new")
    assert ask(lab, "group", "list", "--matching", "new")[0]["gid"] not in given

    assert "still running" in refusal(lab, "cluster", "recover", "--head", "head2", "--address",
                                      lab.heads[1].address, *patterns(lab), "--yes", head="head2")
    for head in lab.heads[1:]:
        token = run(lab, "head1", invite).split()[-1]
        run(lab, head, join.replace("head2", head.name).replace(".12", ".1" + head.name[-1]), TOKEN=token)
    wait_until(lambda: lab.holders() == {head.vip: head for head in lab.heads}, "every address is home")
    run(lab, "head3", check)


@pytest.mark.full
def test_one_who_founds_a_new_cluster_by_mistake_is_led_to_recovery_and_the_wizard_does_it(new_lab):
    lab = new_lab(heads=1, disk_size="1G")
    head, = lab.heads
    lab.nfs(head).write_file("/kept", b"the only copy")
    lose_boot_disks(lab)
    assert "cluster recover" in lab.lernas("cluster", "create", "new", "--head", head, "--address",
                                           head.address, *patterns(lab)).stdout
    assert {(disk["volume"], disk["cluster"]) for disk in ask(lab, "disk", "list")} == {("pool", "lab")}
    assert "cluster recover" in refusal(lab, "volume", "create", "pool", *lab.disks)
    assert "cluster recover" in lab.lernas("status").stdout

    visitor = Visitor(lab.netns, head.address)
    code = lab.run(head, "cat", "/run/issue.d/lernas.issue").stdout.split()[-1]
    page = visitor.submit(visitor.get("/"), {"code": code})
    assert "The disks of cluster “lab” are in sight" in page.text and "/setup/recover" in page.links
    question = visitor.submit(visitor.get("/setup/recover"))
    assert "1 former head" in question.text and lab.status()["cluster"] == "new"
    visitor.submit(question)
    assert lab.nfs(head).read_file("/kept") == b"the only copy" and lab.share in names(lab, "share")


@pytest.mark.full
def test_the_cluster_comes_back_by_itself_after_a_power_cut_and_after_a_shutdown(new_lab):
    lab = new_lab(disk_size="1G")
    lab.nfs("head1").write_file("/before", b"stable")
    lab.kill(*lab.heads)
    lab.start(*lab.heads)
    look, check, scrub, shut_down = commands_under("The power fails everywhere")
    assert "stable" in run(lab, "head2", look)
    run(lab, "head2", check)
    run(lab, "head2", scrub)
    assert lab.smb("head3").read_file("/before") == b"stable"

    assert "--yes" in refusal(lab, "cluster", "shutdown")
    run(lab, "head2", shut_down)
    for head in lab.heads:
        wait_until(lambda: lab.run(head, "pidof", "lernasd", check=False).returncode, f"{head} has stopped")
    lab.restart()
    assert lab.nfs("head2").read_file("/before") == b"stable"
    lab.check()


def test_a_forgotten_password_is_set_anew_from_a_heads_console(lab):
    look, reset = commands_under("The administrator's password is forgotten")
    assert "admin" in run(lab, "head2", look)
    try:
        run(lab, "head2", reset, input="a new one, at last")
        assert can_log_in(lab, "a new one, at last") and not can_log_in(lab, lab.info["admin_password"])
    finally:
        run(lab, "head2", reset, input=lab.info["admin_password"])
