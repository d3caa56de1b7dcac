"""How long a file is out of reach when the head that writes it is lost with a full log."""
import re
import time

from bench.library import Load, doomed, roles, together
from bench.report import print_table, say
from bench.servers import running
from bench.size_lab import SLOW_MS

WRITERS = 16
FILE_MIB = 2048


def entries_replayed(lab):
    texts = (log.read_text(errors="replace") for log in lab.path.rglob("lernasd.log"))
    return sum(int(count) for text in texts for count in re.findall(r"replaying (\d+) stable writes", text))


def lose_writer(lab, is_server, slow):
    """A head that is cut off goes on logging until its lease ends, and nothing is applied meanwhile."""
    server, other, reader = roles(lab)
    writer, before = server if is_server else other, entries_replayed(lab)
    with doomed(lab, Load(writer, "overwrite-stable", "one", WRITERS, threads=WRITERS)):
        time.sleep(2)
        began = time.monotonic()
        (lab.kill if is_server else lab.cut)(writer)
        time.sleep(0.5)
        for disk in lab.disks if slow else ():
            lab.disk("slow", disk, milliseconds=SLOW_MS)
        pause = together(lab, Load(reader, "overwrite-stable", "one", 1)).ended - began
    for disk in lab.disks if slow else ():
        lab.disk("restore", disk)
    lab.revive(writer)
    lab.settle()
    return pause, entries_replayed(lab) - before


def run(options):
    rows = []
    for slow in False, True:
        with running("lernas", options, layout="mirror", disk_faults=slow or None) as lab:
            together(lab, Load(lab.heads[0], "write", "one", options.scaled(FILE_MIB)))
            for is_server, fault in (False, "cut off"), (True, "powered off, as the metadata server"):
                say(f"  {fault}")
                pause, entries = max(lose_writer(lab, is_server, slow) for _ in range(options.fault_runs))
                rows.append([fault, f"{SLOW_MS} ms" if slow else "fast", entries, pause])
    print_table(["the writers' head is", "disks", "entries replayed", "pause, s (goal: 3)"], rows)
