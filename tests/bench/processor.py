"""The processor time of a lab's head, read from outside so that asking costs the head nothing."""
import collections
import contextlib
import os
from pathlib import Path


def cgroup_of(lab, head):
    """The directory of the head's control group."""
    hierarchy = next(line.split()[1] for line in Path("/proc/mounts").read_text().splitlines()
                     if line.split()[2] == "cgroup2")
    group = lab.run(head, "cat", "/proc/self/cgroup").stdout.split("0::")[-1].strip()
    return Path(hierarchy + group)


def total_seconds(cgroup):
    """With the processes that have ended."""
    return int(dict(map(str.split, (cgroup / "cpu.stat").read_text().splitlines()))["usage_usec"]) / 1e6


def threads(cgroup):
    """{thread id: (its program, seconds on a processor, times it was put on one)}"""
    found = {}
    for process in (cgroup / "cgroup.procs").read_text().split():
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            program = os.path.basename(os.readlink(f"/proc/{process}/exe"))
            for thread in Path(f"/proc/{process}/task").iterdir():
                nanoseconds, _, turns = map(int, (thread / "schedstat").read_text().split())
                found[thread.name] = program, nanoseconds / 1e9, turns
    return found


def growth_by_program(before, after):
    """Of two results of threads(): the seconds of each program, and its wakeups."""
    seconds, wakeups = collections.Counter(), collections.Counter()
    for thread, (program, spent, turns) in after.items():
        _, spent_before, turns_before = before.get(thread, (program, 0, 0))
        seconds[program] += spent - spent_before
        wakeups[program] += turns - turns_before
    return seconds, wakeups
