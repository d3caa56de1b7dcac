"""The rolling update, on a lab's heads, with a stand-in for the image's slots."""
import shutil
import uuid
from pathlib import Path

import pytest

from appliance.asking import ask, refusal
from harness import wait_until
from harness.writers import Writers, everywhere

URL = "http://192.0.2.5/lernas.raucb"

# The new /usr/lib is put together aside, with the lab's Samba module, so that the head never sees half of it.
FIT_OUT = """
mkdir /run/machine /run/lib
mount --bind "$1" /run/machine
mount --bind /run/machine/boot_id /proc/sys/kernel/random/boot_id
mount -t overlay -o lowerdir=/run/machine/lib:/usr/lib lib /run/lib
for modules in /usr/lib/*/samba/vfs; do mount --bind "$modules" "/run/${modules#/usr/}"; done
mount --rbind /run/lib /usr/lib
"""


class Machine:
    def __init__(self, lab, head):
        self.lab, self.head, self.disk = lab, head, lab.path / f"{head}-machine"
        (self.disk / "lib/lernas/image").mkdir(parents=True)
        shutil.copy(Path(__file__).with_name("stand-in-machine"), self.disk / "lib/lernas/image/machine")
        (self.disk / "installed").touch()
        self.confirm_boot("A")

    def confirm_boot(self, slot):
        (self.disk / "slot").write_text(slot)
        (self.disk / "boot_id").write_text(f"{uuid.uuid4()}\n")
        self.lab.run(self.head, "sh", "-ec", FIT_OUT, "sh", self.disk)

    def installed(self):
        return (self.disk / "installed").read_text().split()

    def wants_restart(self):
        return (self.disk / "restart").exists()

    def shut_down(self):
        """In order, as systemd would, once the head has asked for it."""
        wait_until(self.wants_restart, f"{self.head} asks for a restart")
        (self.disk / "restart").unlink()
        self.lab.run(self.head, "sh", "-c", "kill -TERM 1", check=False)
        wait_until(lambda: " is off" in self.lab.run(self.head, "true", check=False).stderr,
                   f"{self.head} is off", interval=0.5)
        self.lab.kill(self.head)

    def start(self, slot):
        self.lab.start(self.head)
        self.confirm_boot(slot)


def states(lab):
    return [row["state"] for row in ask(lab, "update", "list")]


def await_states(lab, *expected):
    wait_until(lambda: states(lab) == list(expected), f"it is at {expected}", timeout=120, interval=0.5)


def test_two_heads_update_one_after_the_other_while_clients_write(new_lab):
    lab = new_lab(heads=2)
    first, second = (Machine(lab, head) for head in lab.heads)
    writers = Writers(lab, "", everywhere(lab))
    lab.lernas("update", "start", "--url", URL, head=second.head)
    assert "under way" in refusal(lab, "update", "start", "--url", URL)

    first.shut_down()
    writers.await_progress()
    assert ask(lab, "update", "list") == [
        {"head": "head1", "state": "restarting", "note": "waits until head1 serves"},
        {"head": "head2", "state": "waiting", "note": ""}]
    assert (first.installed(), second.installed()) == ([URL], [])
    first.start("B")

    second.shut_down()
    writers.await_progress()
    assert states(lab) == ["done", "restarting"]
    second.start("B")
    await_states(lab, "done", "done")

    assert first.installed() == second.installed() == [URL]
    assert not first.wants_restart() and not second.wants_restart()
    outcomes = writers.stop()
    assert [outcomes["nfs3", head].errors for head in lab.heads] == [[], []]
    lab.check()


@pytest.mark.full
def test_a_head_that_refuses_the_update_or_falls_back_spares_the_rest(new_lab):
    lab = new_lab()
    first, second, third = (Machine(lab, head) for head in lab.heads)
    lab.lernas("update", "start", "--url", "http://192.0.2.5/unsigned.raucb")
    await_states(lab, "failed", "waiting", "waiting")
    assert "bad signature" in ask(lab, "update", "list")[0]["note"] and not first.wants_restart()

    lab.lernas("update", "start", "--url", URL)
    first.shut_down()
    first.start("B")
    second.shut_down()
    second.start("A")
    await_states(lab, "done", "failed", "waiting")
    assert "did not come up" in ask(lab, "update", "list")[1]["note"]
    lab.settle()
    assert states(lab) == ["done", "failed", "waiting"]
    assert third.installed() == [] and not third.wants_restart()

    lab.kill(third.head)
    wait_until(lambda: ask(lab, "head", "list")[2]["state"] == "dead", "head3 is given up")
    assert "head3 does not serve" in refusal(lab, "update", "start", "--url", URL)
