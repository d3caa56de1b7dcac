"""Stable writes through liblernas: whether writers share flushes, and what a write costs the disks."""
import time

from bench import idle
from bench.library import MIB, Load, meanwhile, roles, together
from bench.report import medians, print_comparisons, say
from bench.servers import running
from bench.size_lab import SLOW_MS

WRITERS = 16
PAGE = 4096
FILE_MIB = 64  # of each writer; the one file is as large as theirs together
SECONDS = 3
OVERWRITES = 32768  # an eighth of the one file's pages, and many checkpoints
LARGE_MIB = 8192  # more leaves than a checkpoint takes
LARGE_OVERWRITES = 131072  # twice what its patches can hold


def make_files(lab, head, mebibytes):
    together(lab, Load(head, "write", "one", WRITERS * mebibytes))
    together(lab, *(Load(head, "write", f"own-{number}", mebibytes) for number in range(WRITERS)))


def for_a_while(lab, load):
    with meanwhile(lab, load) as result:
        time.sleep(SECONDS)
    return result


def measure_sharing(lab, head):
    say(f"  {WRITERS} writers")
    return {name: for_a_while(lab, Load(head, workload, name, WRITERS, threads=WRITERS)).rate
            for name, workload in (("one", "overwrite-stable"), ("own", "overwrite-own-stable"))}


def disk_bytes(lab):
    """What all heads have written, once a checkpoint has paid for all that is in the journal."""
    lab.ask("inspect", what="root")
    return sum(lab.ask(head=head)["counters"]["disk_bytes_written"] for head in lab.heads)


def measure_amplification(lab, head, count):
    say(f"  {count:,} overwrites")
    before = disk_bytes(lab)
    written = together(lab, Load(head, "overwrite-stable", "one", count, threads=WRITERS)).steps * PAGE
    return {"disks": (disk_bytes(lab) - before) / MIB, "written": written / MIB}


def measure_large(options):
    """The first round only ages the file."""
    with running("lernas", options, layout="mirror", disk_size=f"{2 * LARGE_MIB}M") as lab:
        head = roles(lab)[1]
        together(lab, Load(head, "write", "one", options.scaled(LARGE_MIB)))
        rounds = [measure_amplification(lab, head, options.scaled(LARGE_OVERWRITES)) for _ in range(2)]
        lab.check()
    return rounds[-1]


def measure_lone(lab, head):
    """A disk wait is what that head's reads take meanwhile, which is a little more than the delay."""
    say("  a lone writer")
    before = lab.ask(head=head)["counters"]
    rate = for_a_while(lab, Load(head, "overwrite-stable", "one", 1)).rate
    after = lab.ask(head=head)["counters"]
    reads, microseconds = (after[key] - before[key] for key in ("disk_reads", "disk_read_microseconds"))
    return {"lone": 1000 / rate, "wait": microseconds / reads / 1000}


def run(options):
    with running("lernas", options, layout="mirror") as lab:
        idle.print_idle(lab, max(5, options.scaled(10)))
        head = roles(lab)[1]
        make_files(lab, head, options.scaled(FILE_MIB))
        cost = medians(measure_amplification(lab, head, options.scaled(OVERWRITES))
                       for _ in range(options.runs))
        fast = medians(measure_sharing(lab, head) for _ in range(options.runs))
    with running("lernas", options, layout="mirror", disk_faults=True) as lab:
        head = roles(lab)[1]
        make_files(lab, head, options.scaled(FILE_MIB // 16))
        for disk in lab.disks:
            lab.disk("slow", disk, milliseconds=SLOW_MS)
        slow = medians(measure_lone(lab, head) | measure_sharing(lab, head) for _ in range(options.runs))
        for disk in lab.disks:
            lab.disk("restore", disk)
    large = measure_large(options)
    print_comparisons("stable 4 KiB overwrites on a two-way mirror", [
        (f"{WRITERS} writers in one file, writes/s", fast["one"], "a file each", fast["own"], "0.9"),
        (f"the same on {SLOW_MS} ms disks", slow["one"], "a file each", slow["own"], "0.9"),
        (f"to the disks for {WRITERS} writers, MiB", cost["disks"], "written", cost["written"],
         "at most 3.5"),
        (f"the same in an aged file of {options.scaled(LARGE_MIB):,} MiB", large["disks"], "written",
         large["written"], "at most 3.5"),
        (f"a lone write on {SLOW_MS} ms disks, ms", slow["lone"], "one disk wait", slow["wait"], "2")])
