"""A lab for the part `size`: its disks are fast or slow, and it keeps account of each head's lernasd."""
import collections
import contextlib
import subprocess
import sys
import time
from dataclasses import dataclass

from bench.report import say
from harness import REPOSITORY, Lab
from harness.waiting import wait_until

CACHE_MIB = 256
SLOW_MS = 10
SPEEDS = {"fast": "fast", "slow": f"{SLOW_MS} ms"}
LOOP_COUNTERS = "loop_turns_over_ceiling", "loop_longest_turn_microseconds"
QUIET_SECONDS = 0.4
QUIET_READS = 24  # in that time, on all heads: they probe their disks even when idle


@dataclass
class Phase:
    """What all heads' lernasd did in one phase. The loop's figures are None if lernasd does not give them."""
    volume: str
    speed: str
    name: str
    turns_over: int | None = 0
    longest_turn_ms: float | None = 0
    reads_under_lock: int = 0

    def __post_init__(self):
        self.peak_mib = collections.defaultdict(float)


class SizeLab(Lab):
    def __init__(self, volume, phases):
        super().__init__()
        self.volume, self.phases, self.speed = volume, phases, None
        self.seen = {}  # each head's last status

    # ---- Disks ----

    def boot(self, speed, **shape):
        """Starts it with empty caches. Fast disks are reached directly, unless `shape` says otherwise."""
        self.halt()
        self.speed = speed
        self.up(wide_open=True, **{"disk_faults": speed == "slow" or None, **shape})
        with self.phase("starting"):
            self.await_quiet()
        self.slow_down()

    def halt(self):
        if self.speed:
            self.down(keep=True)
        self.speed, self.seen = None, {}

    def fill(self, what, count):
        """Runs fill.c, and returns how many blocks more are in use."""
        self.halt()
        say(f"  filling the volume: {what} {count:,}")
        program = REPOSITORY / "build/tests/bench/fill"
        return int(subprocess.check_output([program, what, str(count), *self.disks]))

    def slow_down(self):
        for disk in self.disks if self.speed == "slow" else ():
            self.disk("slow", disk, milliseconds=SLOW_MS)

    @contextlib.contextmanager
    def hurried(self):
        """For what is not measured."""
        for disk in self.disks if self.speed == "slow" else ():
            self.disk("restore", disk)
        yield
        self.slow_down()

    def counters(self, head):
        return self.ask(head=head)["counters"]

    def await_quiet(self):
        """A head that has started reads its part of the control area, and a shadow what the server uses."""
        def reads():
            return sum(self.counters(head)["disk_reads"] for head in self.heads)

        def quiet():
            before = reads()
            time.sleep(QUIET_SECONDS)
            return reads() - before <= QUIET_READS
        wait_until(quiet, "the heads have stopped reading", timeout=180, interval=0)

    # ---- Roles ----

    def roles(self):
        """The metadata server's head, its shadow's, and the third."""
        def known():
            filesystem = self.ask()["filesystems"][0]
            pair = [self.head(filesystem[role]) for role in ("metadata_server", "shadow_server")]
            return filesystem["serving"] and all(pair) and (*pair, *self.others(*pair))
        return wait_until(known, "there are a metadata server and a shadow")

    def await_server(self, head, asked):
        def serves():
            filesystem = self.ask(head=asked)["filesystems"][0]
            return filesystem["serving"] and filesystem["metadata_server"] == head.name
        wait_until(serves, f"{head} is the metadata server", timeout=300, interval=0.25)

    # ---- Accounts ----

    @contextlib.contextmanager
    def phase(self, name):
        say(f"  {self.volume}, {SPEEDS[self.speed]} disks: {name}")
        self.phases.append(Phase(self.volume, self.speed, name))
        yield
        self.take_stock()

    def take_peak_mib(self, head):
        """lernasd's peak of resident memory since this was last asked."""
        script = "cd /proc/$(pidof lernasd) && grep VmHWM status && echo 5 >clear_refs"
        return int(self.run(head, "sh", "-c", script).stdout.split()[1]) / 1024

    def take_stock(self):
        """Adds what has happened since to the latest phase. It must precede whatever ends a server."""
        phase = self.phases[-1]
        for head in self.heads:
            now, before = self.ask(head=head), self.seen.get(head)
            assert not before or before["incarnation"] == now["incarnation"], f"{head}'s lernasd has halted"
            self.seen[head] = now
            phase.peak_mib[head.name] = max(phase.peak_mib[head.name], self.take_peak_mib(head))
            # Each server counts from 0.
            waits, earlier = (status["filesystems"][0]["reads_under_lock"] if status else 0
                              for status in (now, before))
            phase.reads_under_lock += waits - earlier if waits >= earlier else waits
            turns, longest = (now["counters"].get(counter) for counter in LOOP_COUNTERS)
            if None in (turns, longest, phase.turns_over):
                phase.turns_over = phase.longest_turn_ms = None
                continue
            phase.turns_over += turns - (before["counters"][LOOP_COUNTERS[0]] if before else 0)
            phase.longest_turn_ms = max(phase.longest_turn_ms, longest / 1000)

    def kill(self, head):
        super().kill(head)
        del self.seen[head]


@contextlib.contextmanager
def removed_afterwards(lab):
    try:
        yield lab
    except Exception:
        print(lab.log_tails(lines=4), file=sys.stderr)
        raise
    finally:
        lab.down()
