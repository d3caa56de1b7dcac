"""What the file browser costs on a large share: totals, a search, and a page of a large directory."""
import json
import time

from bench.report import print_table
from bench.size import TREE_WIDTH, start_small
from bench.size_lab import CACHE_MIB, SPEEDS, SizeLab, removed_afterwards

CHANGES = 100


def timed(lab, *words):
    began = time.monotonic()
    answer = json.loads(lab.lernas("file", *words, "--json", timeout=3600).stdout)
    return time.monotonic() - began, answer


def grow_files(lab, directories, size):
    client = lab.nfs(lab.heads[0], uid=0)
    for number in range(CHANGES):
        client.truncate(f"/tree/dir-{number * directories // CHANGES}/file-{number}", size)
    lab.disconnect_clients()


def measure(lab, directories, size):
    with lab.phase("browsing"):
        first, shown = timed(lab, "show", "data", "tree")
        assert shown["files"] == directories * TREE_WIDTH
        with lab.hurried():
            grow_files(lab, directories, size)
        again, shown = timed(lab, "show", "data", "tree")
        assert shown["bytes"] == CHANGES * size
        page, rows = timed(lab, "list", "data", "flat", "--sort", "name", "--limit", "100")
        assert len(rows) == 100
        search, rows = timed(lab, "find", "no such name", "data")
        assert not rows
    phase = lab.phases[-1]
    return first, again, page, search, max(phase.peak_mib.values()), phase.longest_turn_ms


def run(options):
    directories, flat = options.scaled(10_000), options.scaled(100_000)
    columns = []
    with removed_afterwards(SizeLab("1 GiB", [])) as lab:
        start_small(lab, options)
        lab.fill("tree", directories)
        lab.fill("flat", flat)
        lab.volume = f"{directories * TREE_WIDTH:,} files"
        for size, speed in enumerate(options.size_disks, 1):
            lab.boot(speed)
            columns.append(measure(lab, directories, size))
    what = ("the first count, s", f"a count after {CHANGES} files have changed, s",
            f"the first page by name of a directory of {flat:,}, s", "a search that finds nothing, s",
            f"lernasd's peak of memory, MiB (its cache: {CACHE_MIB})", "the longest turn of its loop, ms")
    print_table([f"browsing {lab.volume}", *(f"{SPEEDS[speed]} disks" for speed in options.size_disks)],
                list(zip(what, *columns)))
