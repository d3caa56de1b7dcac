"""Volumes, their jobs and their maintenance, as an administrator commands them."""
import os
import re

import pytest

from appliance.asking import ask, refusal
from harness import wait_until
from harness.visitor import Visitor


def disks(lab, field):
    return {disk["path"]: disk.get(field) for disk in ask(lab, "disk", "list") if disk["volume"]}


def size(lab):
    return ask(lab, "volume", "list")[0]["bytes_total"]


def jobs(lab, kind):
    return [job for job in ask(lab, "job", "list") if job["kind"] == kind]


def test_each_structure_can_be_inspected(lab, directory):
    def inspect(*words):
        return lab.lernas("inspect", "main", *words).stdout

    lab.nfs("head1").write_file(f"{directory}/file", os.urandom(1 << 20))
    file = inspect("file", "--share", lab.share, "--path", f"{directory}/file")
    chunk = re.search(r"extent: .* of chunk (\d+)", file)[1]
    assert f"chunk {chunk}: data" in inspect("chunks")
    assert "1 references" in inspect("chunk", "--chunk", chunk)
    assert 'volume "pool"' in inspect("label") and "2 copies" in inspect("roster") and inspect("root")
    assert "chunk" in refusal(lab, "inspect", "main", "chunk")


def test_a_share_has_its_volume_s_number_of_copies_or_its_own(admin, share):
    assert ask(admin, "share", "usage", share)[0]["copies"] == 2
    admin.lernas("share", "set", share, "--copies", 1)
    assert ask(admin, "share", "usage", share)[0]["copies"] == 1


def test_what_would_leave_too_few_copies_or_names_nothing_is_refused(lab):
    for words, named in [(("volume", "remove-disk", "pool", lab.disks[0]), "cop"),
                         (("volume", "set-copies", "pool", 3), "cop"),
                         (("volume", "remove-disk", "pool", 9), "no disk 9"),
                         (("volume", "add-disk", "pool", lab.disks[0]), "part of volume"),
                         (("volume", "scrub", "puddle"), "puddle"), (("job", "pause", 99999), "99999"),
                         (("feature", "enable", "teleport"), "teleport")]:
        assert named in refusal(lab, *words), words
    assert ask(lab, "volume", "list")[0]["copies"] == 2 and set(disks(lab, "state").values()) == {"online"}


@pytest.mark.full
def test_a_volume_is_reshaped_by_every_command_and_keeps_its_data(new_lab):
    lab = new_lab(heads=2, disk_size="1G")
    data = os.urandom(32 << 20)
    lab.nfs("head1").write_file("/file", data)
    first, second = lab.disks
    before = size(lab)
    third, fourth = lab.add_disk(), lab.add_disk()
    lab.lernas("volume", "add-disk", "pool", third, "--domain", "shelf 2", "--wait", head="head2")
    lab.lernas("volume", "set-domain", "pool", first, "shelf 1")
    wait_until(lambda: {first: "shelf 1", third: "shelf 2"}.items() <= disks(lab, "domain").items(),
               "the disks show their domains")
    for copies in 3, 2:
        lab.lernas("volume", "set-copies", "pool", copies, "--wait")
        wait_until(lambda: ask(lab, "volume", "list")[0]["copies"] == copies, "the copies are shown")
    lab.lernas("volume", "rebalance", "pool", "--wait")
    lab.lernas("volume", "replace-disk", "pool", first, fourth, "--wait")
    lab.lernas("volume", "remove-disk", "pool", second, "--wait")
    wait_until(lambda: disks(lab, "state") == {third: "online", fourth: "online"}, "two disks are left")
    wait_until(lambda: size(lab) == before, "the volume is as large as at first")

    for disk in third, fourth:
        lab.disk("grow", disk, "2G")
    assert "gained" in lab.lernas("volume", "grow", "pool").stdout
    wait_until(lambda: size(lab) > 1.8 * before, "the volume is larger")
    assert lab.smb("head2").read_file("/file") == data
    assert ask(lab, "fs", "check", "main", "--repair")["mended"] == 0
    for feature in ask(lab, "feature", "list"):
        lab.lernas("feature", "enable", feature["name"])
    assert all(feature["enabled"] for feature in ask(lab, "feature", "list", head="head2"))


@pytest.mark.full
def test_a_volume_is_made_concatenated_or_with_domains(new_lab):
    lab = new_lab(heads=1, disk_size="1G")
    new = [lab.add_disk() for _ in range(4)]
    assert "each disk" in refusal(lab, "volume", "create", "safe", *new[:2], "--domains", "left")
    lab.lernas("volume", "create", "safe", *new[:2], "--domains", "left,right")
    lab.lernas("volume", "create", "long", *new[2:], "--layout", "concatenated")
    wait_until(lambda: [row["layout"] for row in ask(lab, "volume", "list")]
               == ["mirror", "mirror", "concatenated"], "the layouts are shown")
    assert [disks(lab, "domain")[disk] for disk in new[:2]] == ["left", "right"]


@pytest.mark.full
def test_a_failed_disk_is_told_of_and_replaced_as_the_manual_says(new_lab):
    lab = new_lab(heads=2, disk_size="1G", disk_faults=True)
    visitor = Visitor(lab.netns, lab.heads[0].vip)
    visitor.log_in("admin", lab.info["admin_password"])
    data = os.urandom(8 << 20)
    lab.disk("fail", lab.disks[1])
    lab.nfs("head1").write_file("/file", data)
    told = f"2 ({lab.disks[1]}) of volume pool has failed"
    wait_until(lambda: f"Disk {told}" in visitor.get("/").text, "the dashboard tells")
    wait_until(lambda: f"disk {told}" in lab.lernas("event", "list").stdout, "it is an event")
    assert ask(lab, "volume", "list")[0]["state"] == "degraded"

    lab.lernas("volume", "replace-disk", "pool", 2, lab.add_disk(), "--wait")
    wait_until(lambda: "All is well" in visitor.get("/").text, "the dashboard is content")
    assert ask(lab, "volume", "scrub", "pool", "--wait")["found"] == 0 and ask(lab, "damage", "list") == []
    assert lab.smb("head2").read_file("/file") == data


@pytest.mark.full
def test_a_job_is_paused_resumed_and_cancelled(new_lab):
    lab = new_lab(heads=1, disk_size="1G", disk_faults=True)
    lab.nfs("head1").write_file("/file", os.urandom(64 << 20))
    for disk in lab.disks:
        lab.disk("slow", disk, milliseconds=200)
    job = ask(lab, "volume", "scrub", "pool")["id"]
    for verb, state in ("pause", "paused"), ("resume", "running"), ("cancel", "cancelled"):
        lab.lernas("job", verb, job)
        wait_until(lambda: jobs(lab, "scrub")[0]["state"] == state, f"the job is {state}")
    assert lab.lernas("job", "wait", job, check=False).returncode == 1


@pytest.mark.full
def test_waiting_for_a_job_draws_a_bar_on_a_terminal_and_nowhere_else(new_lab):
    lab = new_lab(heads=1, disk_size="1G", disk_faults=True)
    lab.nfs("head1").write_file("/file", os.urandom(16 << 20))
    for disk in lab.disks:
        lab.disk("slow", disk, milliseconds=100)
    screen = lab.run("head1", "script", "-qec", "lernas volume scrub pool --wait", "/dev/null").stdout
    assert re.search(r"\[[#.]{30}\] +\d+%", screen), screen
    assert lab.lernas("volume", "scrub", "pool", "--wait").stderr == ""


@pytest.mark.full
def test_scrubs_and_defragmentations_come_by_the_clock(admin, share):
    admin.nfs("head1", share=share).write_file("/file", os.urandom(1 << 20))
    for kind, words in (("scrub", ("volume", "set", "pool", "--scrub-every")),
                        ("rewrite", ("share", "set", share, "--defragment-every"))):
        before = {job["id"] for job in jobs(admin, kind)}
        admin.lernas(*words, "2s")
        wait_until(lambda: sum(job["id"] not in before and job["state"] == "done"
                               for job in jobs(admin, kind)) >= 2, f"two {kind} jobs are done", timeout=180)
        admin.lernas(*words, 0)
    assert ask(admin, "volume", "list")[0]["next_scrub"] is None


@pytest.mark.full
def test_a_check_is_a_job_that_is_listed_runs_alone_and_can_be_cancelled(new_lab):
    def checks():
        return [job for job in ask(lab, "job", "list") if job["kind"] == "check"]
    lab = new_lab(heads=1, disk_size="2G", disk_faults=True)
    lab.nfs("head1").mkdir("/tree")
    for number in range(15):
        lab.lernas("clone", lab.share, "tree", f"tree/{number}")
    for number in range(100):
        lab.lernas("snapshot", "create", lab.share, f"s{number}")
    for disk in lab.disks:  # or the check would end before it could be paused
        lab.disk("slow", disk, milliseconds=100)
    assert lab.run("head1", "timeout", 0.5, "lernas", "fs", "check", "main", check=False).returncode == 124
    job, = wait_until(checks, "the check is listed")
    lab.lernas("job", "pause", job["id"])
    for disk in lab.disks:
        lab.disk("restore", disk)
    assert lab.run("head1", "timeout", 2, "lernas", "fs", "check", "main", check=False).returncode == 124
    assert [each["id"] for each in checks()] == [job["id"]], "a second one waits for its turn"
    lab.lernas("job", "cancel", job["id"])
    wait_until(lambda: [job["state"] for job in checks()] == ["cancelled"], "it has ended")
