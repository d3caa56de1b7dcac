"""Names through liblernas: large directories, shared ones, and the most that one metadata server carries."""
import os

from bench.library import Load, rate, roles, together
from bench.report import medians, print_comparisons, print_table, say
from bench.servers import running

THREADS = 32


def fill(lab, name, first, count, share="data"):
    say(f"  making {count:,} files")
    together(lab, Load(lab.metadata_server(), "create", name, count, first, 2 * THREADS, share))


def measure_directory(lab, size, sample, run):
    """The creates take from the reader whatever it had cached of the directory."""
    _, writer, reader = roles(lab)
    found = {"creates/s": rate(lab, Load(writer, "create", "large", sample, size, THREADS)),
             "lookups/s": rate(lab, Load(reader, "lookup", "large", sample, run * sample % size, THREADS)),
             "entries listed/s": rate(lab, Load(reader, "list", "large", size))}
    together(lab, Load(writer, "remove", "large", sample, size, THREADS))
    return found


def measure_sharing(lab, sample, run):
    return {kind: rate(lab, *(Load(head, "create", f"{run}-{name or head}", sample, number * sample, 4)
                              for number, head in enumerate(lab.heads)))
            for kind, name in (("separate", None), ("shared", "shared"))}


def run_sizes(options):
    small, sample = options.scaled(100_000), options.scaled(10_000)
    with running("lernas", options) as lab:
        sharing = medians(measure_sharing(lab, options.scaled(4000), run) for run in range(options.runs))
        fill(lab, "large", 0, small)
        before = medians(measure_directory(lab, small, sample, run) for run in range(options.runs))
        fill(lab, "large", small, 9 * small)
        after = medians(measure_directory(lab, 10 * small, sample, run) for run in range(options.runs))
    print_comparisons("directories", [
        ("three heads create in one, creates/s", sharing["shared"], "one each", sharing["separate"], "0.7"),
        *((f"{10 * small:,} entries, {what}", after[what], f"{small:,} entries", before[what], "0.7")
          for what in before)])


def processor_seconds(lab, head):
    fields = lab.run(head, "sh", "-c", "cat /proc/$(pidof lernasd)/stat").stdout.split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


def measure_server(lab, count, run):
    say("  loading the metadata server")
    server, *clients = roles(lab)
    found = {}
    for workload, heads in (("create", clients), ("remove", clients), ("create", clients),
                            ("lookup", clients[::-1])):
        before = processor_seconds(lab, server)
        result = together(lab, *(Load(head, workload, f"{run}-{number}", count, 0, THREADS)
                                 for number, head in enumerate(heads)))
        found[workload, "wall"] = result.rate
        found[workload, "processor"] = result.steps / max(processor_seconds(lab, server) - before, 0.01)
    return found


def run_server(options):
    with running("lernas", options) as lab:
        found = medians(measure_server(lab, options.scaled(20_000), run) for run in range(options.runs))
    print_table([f"one metadata server, {2 * THREADS} callers on two other heads", "a second",
                 "for each second of its processor"],
                [[f"{workload}s", found[workload, "wall"], found[workload, "processor"]]
                 for workload in ("create", "lookup", "remove")])
