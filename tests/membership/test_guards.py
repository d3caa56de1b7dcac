"""The optional guards, as an administrator sets them."""
import json

import pytest

from harness import wait_until
from harness.lab import REPOSITORY

RESERVABLE_FILES = REPOSITORY / "build/tests/membership/reservable_files.so"


@pytest.mark.parametrize("words, reason", [
    (["guard", "set", "--reservations", "yes"], "takes no SCSI-3 persistent reservations"),
    (["guard", "set", "--watchdog", "/dev/null"], "is no watchdog"),
    (["guard", "set", "--watchdog", "/dev/watchdog99"], "has no /dev/watchdog99"),
    (["fence", "set", "head1", "fence_nonesuch"], "no fence agent"),
    (["fence", "set", "head1", "../bin/true"], "no fence agent"),
    (["fence", "remove", "head9"], "no head"),
])
def test_a_guard_that_cannot_work_is_refused_with_the_reason(lab, words, reason):
    result = lab.lernas(*words, check=False)
    assert result.returncode == 1 and reason in result.stderr
    assert all(set(head["guards"].values()) == {"off"} for head in lab.status()["heads"])


@pytest.mark.full
@pytest.mark.parametrize("option", ["action=off", "password=x", "passwd_script=/bin/true", "ip", "a=b\nc=d"])
def test_a_fence_option_is_one_plain_line(lab, option):
    result = lab.lernas("fence", "set", "head1", "fence_dummy", "--options", option, check=False)
    assert result.returncode == 1 and "option" in result.stderr


@pytest.mark.full
def test_a_lost_head_is_reset_by_its_fence_agent_and_no_other_is(new_lab):
    lab = new_lab()
    switches = {head: lab.path / f"{head}.power" for head in lab.heads}
    for head, switch in switches.items():
        lab.lernas("fence", "set", head, "fence_dummy", "--options", f"status_file={switch}",
                   "--password", "hunter2")
    assert {row["fencing"] for row in json.loads(lab.lernas("guard", "list", "--json").stdout)} == {"ready"}
    assert "hunter2" not in lab.lernas("config", "history").stdout

    lab.kill(lab.heads[0])
    wait_until(lambda: "head1 is fenced by fence_dummy" in lab.log_tails(lines=200), "head1 is fenced")
    wait_until(lambda: "head 1 is out of quarantine" in lab.log_tails(lines=200), "its space is free again")
    assert [head for head, switch in switches.items() if switch.exists()] == lab.heads[:1]
    assert switches[lab.heads[0]].read_text() == "on"


def make_files_reservable(lab, head):
    """The manager is ended, so that it starts again with the library."""
    before = lab.run(head, "cat", "/proc/1/task/1/children").stdout.split()[0]
    lab.run(head, "tee", "/etc/ld.so.preload", input=f"{RESERVABLE_FILES}\n")
    lab.run(head, "sh", "-c", f"kill -KILL {before}")
    wait_until(lambda: '"ready": true' in lab.lernas("status", "--json", head=head, check=False).stdout,
               f"{head} is back")
    wait_until(lambda: all(each["ready"] for each in lab.status(head)["heads"]), "all are ready")


def reservation_calls(lab, head, disk=""):
    lines = lab.run(head, "cat", "/var/log/reservation-calls").stdout.splitlines()
    return [line.partition("\t")[0] for line in lines if line.endswith(disk)]


@pytest.mark.full
def test_a_lost_head_is_evicted_and_registers_again_only_in_a_quorum(new_lab):
    lab = new_lab()
    lost, *others = lab.heads
    for head in lab.heads:
        make_files_reservable(lab, head)
    lab.lernas("guard", "set", "--reservations", "yes")
    wait_until(lambda: all(head["guards"]["reservations"] == "registered" for head in lab.status()["heads"]),
               "all have registered")

    before = reservation_calls(lab, lost)
    lab.cut(lost)
    disks = len(lab.disks)
    wait_until(lambda: sum(reservation_calls(lab, head).count("evict 1") for head in others) == disks,
               "one head has evicted head1 from each disk")
    assert reservation_calls(lab, lost) == before

    lab.heal(lost)
    assert set(reservation_calls(lab, lost)[len(before):]) == {"register 1"}
    lab.lernas("guard", "set", "--reservations", "no")
    wait_until(lambda: "clear 1" in reservation_calls(lab, lost), "the reservation is cleared")


@pytest.mark.full
def test_reservations_follow_a_disk_that_is_replaced(new_lab):
    lab = new_lab()
    for head in lab.heads:
        make_files_reservable(lab, head)
    lab.lernas("guard", "set", "--reservations", "yes")
    old, kept = lab.disks
    new = lab.add_disk()
    lab.lernas("volume", "replace-disk", "pool", old, new, "--wait")

    def calls(disk):
        return {call.split()[0] for head in lab.heads for call in reservation_calls(lab, head, disk)}
    wait_until(lambda: all(reservation_calls(lab, head, new) for head in lab.heads), "all have registered")
    wait_until(lambda: "clear" in calls(old), "the old disk is released")
    lab.cut(lab.heads[2])
    wait_until(lambda: "evict" in calls(new) & calls(kept), "the lost head is evicted")
    assert "evict" not in calls(old) and "clear" not in calls(new) | calls(kept)
