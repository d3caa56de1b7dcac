"""What snapshots cost: their own time, the writers' pause, and slower writes when there are many."""
from bench.directories import fill
from bench.library import Load, meanwhile, rate, roles, together
from bench.report import medians, print_comparisons, print_table, say
from bench.servers import running

SNAPSHOTS_TIMED = 11


def snapshots(lab, share, first):
    return together(lab, Load(roles(lab)[0], "snapshot", "marker", SNAPSHOTS_TIMED, first, share=share))


def measure_pauses(lab):
    """The longest write on any head, in ms, during snapshots of another share and of its own."""
    together(lab, *(Load(head, "write", f"busy-{head}", 16, share="large") for head in lab.heads))
    rows = []
    for number, (kind, workload) in enumerate({"unstable": "trickle", "stable": "trickle-stable"}.items(), 1):
        rows.append([f"{kind} writes of 4 KiB on three heads"])
        for share in "small", "large":
            with meanwhile(lab, *(Load(head, workload, f"busy-{head}", 1, share="large")
                                  for head in lab.heads)) as writers:
                snapshots(lab, share, number * SNAPSHOTS_TIMED)
            rows[-1].append(writers.longest * 1000)
    return rows


def measure_writes(lab, share, options):
    writer = roles(lab)[1]
    return {(share, "sequential write, MiB/s"):
            rate(lab, Load(writer, "write", "stream", options.scaled(512), share=share)),
            (share, "stable 4 KiB overwrites/s"):
            rate(lab, Load(writer, "overwrite-stable", "file", options.scaled(4000), share=share))}


def run(options):
    files, many = options.scaled(1_000_000), 1000
    with running("lernas", options, cache_size="256M") as lab:
        for share in "small", "large", "plain", "many":
            lab.lernas("share", "create", share)
        fill(lab, "files", 0, 1000, "small")
        fill(lab, "files", 0, files, "large")
        small, large = (snapshots(lab, share, 0).median * 1000 for share in ("small", "large"))
        pauses = measure_pauses(lab)

        say(f"  taking {many:,} snapshots")
        writer = roles(lab)[1]
        for share, workload in ("plain", "overwrite-stable"), ("many", "write-and-snapshot"):
            together(lab, Load(writer, "write", "file", 256, share=share))
            together(lab, Load(writer, workload, "file", many, share=share))
        found = medians(measure_writes(lab, "plain", options) | measure_writes(lab, "many", options)
                        for _ in range(max(3, options.runs)))
    print_comparisons("snapshots", [
        (f"taking one of {files:,} files, ms", large, "of 1,000 files", small, "about 1"),
        *((f"with {many:,} snapshots, {what}", own, "with none", found["plain", what], "0.9")
          for (share, what), own in found.items() if share == "many")])
    print_table([f"the longest write during {SNAPSHOTS_TIMED} snapshots, ms (goal: 100)", "of another share",
                 "of their own share"], pauses)
