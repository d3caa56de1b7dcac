"""Measures lernas beside its peers, and prints tables. docs/internals/performance.md has the method."""
import argparse
import signal
import sys
import traceback

from bench import (browsing, counting, crowd, data, directories, idle, kernel, office, parity, pauses,
                   peer_cache, rates, rebuild, replay, replicas, size, snapshots, stable)
from bench.report import say
from bench.servers import SERVERS

PARTS = {"rates": rates.run, "kernel": kernel.run, "pauses": pauses.run, "data": data.run_streams,
         "cache": data.run_cache, "defragment": data.run_defragment, "directories": directories.run_sizes,
         "server": directories.run_server, "rebuild": rebuild.run, "snapshots": snapshots.run,
         "crowd": crowd.run, "office": office.run, "size": size.run, "browsing": browsing.run,
         "counting": counting.run, "stable": stable.run, "idle": idle.run, "peer-cache": peer_cache.run,
         "replay": replay.run, "replicas": replicas.run, "parity": parity.run}


def parse_options():
    parser = argparse.ArgumentParser(prog="make bench BENCH=", description=__doc__)

    def add_subset(name, choices):
        parser.add_argument(name, nargs="+", choices=list(choices), default=list(choices))

    add_subset("--parts", PARTS)
    add_subset("--servers", SERVERS)
    add_subset("--protocols", rates.PROTOCOLS)
    add_subset("--faults", pauses.FAULT_NAMES)
    add_subset("--size-rows", size.ROWS)
    add_subset("--size-disks", size.SPEEDS)
    parser.add_argument("--runs", type=int, default=3, help="the median is shown (default 3)")
    parser.add_argument("--fault-runs", type=int, default=1, help="the worst is shown (default 1)")
    parser.add_argument("--percent", type=int, default=100, help="of each workload's full size")
    parser.add_argument("--layout", choices=["mirror", "stripe"], default="stripe",
                        help="of lernas's two disks (default stripe: one copy, as the peers keep)")
    parser.add_argument("--chart", metavar="FILE", default="build/performance.svg",
                        help="where the rates are drawn (default %(default)s)")
    options = parser.parse_args()
    if min(options.runs, options.fault_runs, options.percent) < 1:
        parser.error("--runs, --fault-runs and --percent must be at least 1")
    options.scaled = lambda full: max(1, full * options.percent // 100)
    return options


def main():
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    options, failed = parse_options(), []
    for part in options.parts:
        say(f"part {part}")
        try:
            PARTS[part](options)
        except Exception:
            traceback.print_exc()
            failed.append(part)
    say("done")
    sys.exit(f"these parts failed: {' '.join(failed)}" if failed else 0)


main()
