"""Clients of every kind write, while heads, services and disks fail and an administrator keeps busy.

LERNAS_SOAK_SECONDS sets the length, and LERNAS_SEED the order of events. One head is spared, so that its
processes live throughout and a leak would show.
"""
import os
import random
import re
import time

import pytest

from harness import REPOSITORY, wait_until
from harness.writers import FAULTS, fault
from stress.scribe import scribble, verify_all

SECONDS = int(os.environ.get("LERNAS_SOAK_SECONDS", 1380))
MANUAL = (REPOSITORY / "docs/internals/recovery.md").read_text()
PAUSE_BOUND = int(re.search(r"pauses for at most (\d+) s", MANUAL)[1])
SERVICES = "lernasd", "ganesha.nfsd", "smbd", "ctdbd", "keepalived", "corosync", "lernas-manager"
SNAPSHOTS_KEPT = 4
MIB = 1 << 20


class Soak:
    def __init__(self, lab, seed, layout):
        self.layout, self.stalls = layout, []
        self.lab, self.dice, self.snapshots, self.turn = lab, random.Random(seed), [], 0
        self.spared, *self.exposed = lab.heads
        self.steady = lab.nfs(self.spared)
        self.scribes, self.decks = {}, {}
        for head in lab.heads:
            for kind, client in ("nfs", lab.nfs(head)), ("smb", lab.smb(head)), ("fuse", lab.fuse(head)):
                self.steady.mkdir(f"/{kind}-{head}")
                self.scribes[kind, head] = client.start(scribble, f"/{kind}-{head}", kind)

    def await_progress(self, heads):
        for (_, head), client in self.scribes.items():
            goal = client.progress.value + 3 * (head in heads)
            wait_until(lambda: client.progress.value >= goal or client.finished(), f"{client} goes on", 120)
            assert not client.finished(), client.result()

    def draw(self, kinds):
        """None comes twice before all have come once."""
        if not self.decks.get(kinds):
            self.decks[kinds] = self.dice.sample(kinds, len(kinds))
        return self.decks[kinds].pop()

    # ---- Faults ----

    def lose_a_head(self):
        kind, head = self.draw(FAULTS), self.dice.choice(self.exposed)
        print(" ", kind, head)
        self.lab.relocate(self.dice.choice([head, self.lab.metadata_server()]))
        with fault(self.lab, kind, head):
            self.await_progress(self.lab.others(head))

    def crash_a_service(self):
        name, head = self.draw(SERVICES), self.dice.choice(self.exposed)
        print(" ", name, head)
        self.lab.run(head, "sh", "-c", f"kill -KILL $(pidof {name})", check=False)
        time.sleep(2)

    def lose_a_disk(self):
        verb, disk = self.draw(("fail", "hang", "slow", "protect")), self.dice.choice(self.lab.disks)
        head = self.dice.choice([None, None, *self.exposed])
        print(" ", verb, disk, head)
        if self.layout == "stripe" and verb != "slow" and not head:
            self.stall(verb, [disk])
            return
        self.lab.disk(verb, disk, head=head)
        try:
            time.sleep(self.dice.uniform(1, 5))
            self.await_progress(self.lab.others(head))
        finally:  # A client cannot be ended while its write hangs.
            self.lab.disk("restore", disk)
        self.await_whole_volume()

    def stall_the_array(self):
        self.stall(self.draw(("fail", "hang")), self.lab.disks)

    def stall(self, verb, disks):
        began, seconds = time.monotonic(), self.dice.uniform(2, 30)
        print(f"  {verb} {len(disks)} disks for {seconds:.0f} s")
        try:
            for disk in disks:
                self.lab.disk(verb, disk)
            time.sleep(seconds)
        finally:
            for disk in disks:
                self.lab.disk("restore", disk)
        self.stalls.append((began, time.monotonic()))
        self.await_progress(self.lab.heads)
        self.await_whole_volume()

    def longest_pause(self, record):
        """Less the time for which the storage itself was away."""
        def beyond_stalls(start, end):
            return end - start - sum(max(0,
                                         min(end, stall[1]) - max(start, stall[0])) for stall in self.stalls)
        return max(((beyond_stalls(*pause), time.ctime(time.time() - time.monotonic() + pause[0]))
                    for pause in record.pauses), default=(0, ""))

    def await_whole_volume(self):
        wait_until(lambda: {disk["state"] for disk in self.lab.ask("volume-show")["disks"]} == {"online"},
                   "the disk is back", 120)
        self.lab.await_jobs()

    # ---- Administration, which goes on into the next fault ----

    def take_a_snapshot(self):
        self.snapshots.append(f"turn-{self.turn}")
        self.steady.write_file("/snapshot", self.snapshots[-1].encode() * 10_000)
        self.lab.lernas("snapshot", "create", self.lab.share, self.snapshots[-1])
        self.steady.write_file("/snapshot", b"")
        for name in self.snapshots:
            assert self.steady.read_file(f"/.snapshots/{name}/snapshot") == name.encode() * 10_000
        if len(self.snapshots) > SNAPSHOTS_KEPT:
            old = self.snapshots.pop(self.dice.randrange(SNAPSHOTS_KEPT))
            self.lab.lernas("snapshot", "delete", self.lab.share, old)

    def start_a_job(self):
        self.lab.await_jobs()
        self.lab.lernas(*self.dice.choice([("volume", "rebalance", "pool"), ("volume", "scrub", "pool"),
                                           ("share", "defragment", self.lab.share)]))

    def change_the_configuration(self):
        self.lab.lernas("share", "create", "passing")
        self.lab.lernas("share", "set", self.lab.share, "--comment", f"turn {self.turn}")
        self.lab.lernas("share", "delete", "passing", "--yes")

    def take_turn(self):
        self.turn += 1
        chores = self.take_a_snapshot, self.start_a_job, self.change_the_configuration
        faults = (self.lose_a_head, self.lose_a_disk, self.stall_the_array, self.lose_a_head,
                  self.crash_a_service)
        for event in self.dice.choice(chores), faults[self.turn % len(faults)]:
            print(time.strftime("%T"), event.__name__, flush=True)
            event()
        self.await_progress(self.lab.heads)
        self.lab.settle()

    def run_for(self, seconds):
        """Returns, for each of the spared head's oldest processes, its id, private memory and descriptors."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self.take_turn()
        self.lab.relocate(self.spared)
        self.await_progress(self.lab.heads)
        self.lab.check()
        usage = {}
        for name in SERVICES:
            process = min(map(int, self.lab.run(self.spared, "pidof", name).stdout.split()))
            status = self.lab.run(self.spared, "cat", f"/proc/{process}/status").stdout
            descriptors = self.lab.run(self.spared, "ls", f"/proc/{process}/fd").stdout.split()
            usage[name] = process, int(re.search(r"RssAnon:\s+(\d+)", status)[1]) * 1024, len(descriptors)
        print(usage)
        return usage


@pytest.mark.full
@pytest.mark.parametrize("layout", ["mirror", "stripe"])
def test_nothing_acknowledged_is_lost_no_pause_is_too_long_and_nothing_leaks(new_lab, layout):
    seed = int(os.environ.get("LERNAS_SEED", time.time()))
    print(f"LERNAS_SEED={seed}")
    lab = new_lab(disks=3, layout=layout, disk_size="2G", cache_size="64M", disk_faults=True)
    soak = Soak(lab, seed, layout)
    early, late = soak.run_for(SECONDS / 3), soak.run_for(SECONDS * 2 / 3)

    records = {place: client.stop() for place, client in soak.scribes.items()}
    for (kind, head), record in records.items():
        print(f"{kind} through {head}: {soak.scribes[kind, head].progress.value} writes,",
              f"{len(record.errors)} errors,",
              "longest pause {:.1f} s, from {}".format(*soak.longest_pause(record)))
        lab.nfs(lab.others(head)[0]).run(verify_all, record)
    lab.await_jobs()
    lab.lernas("volume", "scrub", "pool", "--wait")
    lab.check()
    for (kind, head), record in records.items():
        assert record.errors == [] or (kind != "nfs" and head != soak.spared), record.errors
        assert record.repeats == []
        # A FUSE client runs on its head, and is down for as long as that is.
        assert soak.longest_pause(record)[0] <= PAUSE_BOUND or (kind == "fuse" and head != soak.spared)
    for name, (process, memory, descriptors) in early.items():
        assert late[name][0] == process, f"{name} was restarted"
        assert late[name][1] < 1.25 * memory + 16 * MIB and late[name][2] < descriptors + 40, f"{name} leaks"
