"""What a head costs while no client asks for anything."""
import time

from bench import processor
from bench.library import roles
from bench.report import print_table, say
from bench.servers import running

SETTLING_SECONDS, SECONDS = 10, 30


def measure(lab, seconds):
    """Returns the rows of a table: percent of a core and wakeups a second, for each head."""
    cgroups = [processor.cgroup_of(lab, head) for head in roles(lab)]
    say("  idling")
    time.sleep(SETTLING_SECONDS)
    before = [(processor.total_seconds(cgroup), processor.threads(cgroup)) for cgroup in cgroups]
    began = time.monotonic()
    time.sleep(seconds)
    after = [(processor.total_seconds(cgroup), processor.threads(cgroup)) for cgroup in cgroups]
    elapsed = time.monotonic() - began
    heads = []
    for (total_before, threads_before), (total, threads) in zip(before, after):
        spent, wakeups = processor.growth_by_program(threads_before, threads)
        spent["processes that have ended"] = max(0, total - total_before - spent.total())
        spent["the whole head (goal: under 1%)"] = total - total_before
        wakeups["the whole head (goal: under 1%)"] = wakeups.total()
        heads.append((spent, wakeups))
    programs = sorted({program for spent, _ in heads for program in spent},
                      key=lambda program: -sum(spent[program] for spent, _ in heads))
    return [[program, *(f"{100 * spent[program] / elapsed:.2f}" for spent, _ in heads),
             f"{sum(wakeups[program] for _, wakeups in heads) / len(heads) / elapsed:.1f}"]
            for program in programs]


def print_idle(lab, seconds):
    print_table(["idle, % of a core", "the metadata server's head", "a second head", "a third",
                 "wakeups/s of a head"], measure(lab, seconds))


def run(options):
    with running("lernas", options) as lab:
        print_idle(lab, max(5, options.scaled(SECONDS)))
