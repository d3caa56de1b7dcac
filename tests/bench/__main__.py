"""Measures lernas beside its peers, and prints Markdown tables. docs/performance.md has the method."""
import argparse
import contextlib
import os
import signal
import statistics
import subprocess
import sys
import time

from harness import REPOSITORY, Lab
from harness.writers import FAULTS, Writers, everywhere, fault

SERVERS = {"lernas": "lernas", "local": "local filesystem", "gluster": "GlusterFS"}
PROTOCOLS = {"nfs": "NFSv3", "smb": "SMB 3"}
FAULT_NAMES = {"relocate": "role relocated", "drain": "drained", "kill": "powered off",
               "freeze": "frozen, then thawed", "cut": "cut off, then healed",
               "bystander": "another head powered off"}


def parse_options():
    parser = argparse.ArgumentParser(prog="make bench BENCH=", description=__doc__)

    def add_subset(name, choices):
        parser.add_argument(name, nargs="+", choices=list(choices), default=list(choices))

    add_subset("--parts", ["rates", "pauses"])
    add_subset("--servers", SERVERS)
    add_subset("--protocols", PROTOCOLS)
    add_subset("--faults", FAULT_NAMES)
    parser.add_argument("--runs", type=int, default=3, help="the median is shown (default 3)")
    parser.add_argument("--fault-runs", type=int, default=1, help="the worst is shown (default 1)")
    parser.add_argument("--percent", type=int, default=100, help="of each workload's full size")
    parser.add_argument("--layout", choices=["mirror", "stripe"], default="stripe",
                        help="of lernas's two disks (default stripe: one copy, as the peers keep)")
    parser.add_argument("--lab", metavar="DIRECTORY", help="use the lernas lab that is up there")
    options = parser.parse_args()
    if min(options.runs, options.fault_runs, options.percent) < 1:
        parser.error("--runs, --fault-runs and --percent must be at least 1")
    return options


def say(text):
    print(time.strftime("%T"), text, file=sys.stderr, flush=True)


def print_table(heading, rows):
    for row in heading, ["---", *["---:"] * (len(heading) - 1)], *rows:
        print("| " + " | ".join(row) + " |")
    print(flush=True)


@contextlib.contextmanager
def running(server, options):
    """One server at a time, so that none pays for another's idle processes."""
    say(f"starting {SERVERS[server]}")
    if server == "lernas" and options.lab:
        yield Lab(options.lab).load()
        return
    peer = {"program": REPOSITORY / "tests/bench/peer", "environment": {"BACKEND": server}}
    lab = Lab() if server == "lernas" else Lab(**peer)
    try:
        yield lab.up(layout=options.layout)
    except Exception:
        print(lab.log_tails(), file=sys.stderr)
        raise
    finally:
        lab.down()


def measure_rates(lab, head, protocol, options):
    """One run. Returns {workload: rate}."""
    command = lab.in_client(REPOSITORY / "build/tests/bench/workloads", options.percent,
                            f"{protocol}://{head.vip}/{lab.share}", lab.user, lab.password)
    os.sync()
    lines = subprocess.check_output(command, text=True, timeout=1800).splitlines()
    return {workload: float(rate) for workload, rate in (line.split("\t") for line in lines)}


def median_rates(server, protocol, options):
    """Under Samba, GlusterFS runs out of descriptors in a second run, so it is started anew for each."""
    runs_per_start = 1 if (server, protocol) == ("gluster", "smb") else options.runs
    runs = []
    while len(runs) < options.runs:
        with running(server, options) as lab:
            head = lab.others(lab.metadata_server())[0] if server == "lernas" else lab.heads[0]
            for _ in range(runs_per_start):
                say(f"  {PROTOCOLS[protocol]}, run {len(runs) + 1}")
                runs.append(measure_rates(lab, head, protocol, options))
    return {workload: statistics.median(run[workload] for run in runs) for workload in runs[0]}


def print_rates(protocol, rates):
    """`rates` is {server: {workload: rate}}."""
    rates = {server: {**own, "**geometric mean**": statistics.geometric_mean(own.values())}
             for server, own in rates.items()}
    peers = [server for server in rates if server != "lernas" and "lernas" in rates]
    print_table([PROTOCOLS[protocol], *(SERVERS[server] for server in rates),
                 *(f"lernas / {SERVERS[peer]}" for peer in peers)],
                [[workload, *(f"{own[workload]:,.0f}" for own in rates.values()),
                  *(f"{rates['lernas'][workload] / rates[peer][workload]:.2f}" for peer in peers)]
                 for workload in next(iter(rates.values()))])


def measure_pauses(lab, kind):
    """The longest pause of the victim's NFS client, the others' NFS clients, and the same over SMB."""
    say(f"  {FAULT_NAMES[kind]}")
    server = lab.metadata_server()
    victim, kind = (server, kind) if kind in FAULTS else (lab.others(server)[0], "kill")
    directory = f"/pauses-{time.time_ns()}"
    lab.nfs(server).mkdir(directory)
    writers = Writers(lab, directory, everywhere(lab))
    with fault(lab, kind, victim):
        writers.await_progress()
    outcomes = writers.stop()
    lab.disconnect_clients()
    lab.check()
    return [max(outcomes[protocol, head].longest_pause for head in heads)
            for protocol in ("nfs3", "smb") for heads in ([victim], lab.others(victim))]


def print_pauses(pauses):
    """`pauses` is {fault: [the result of each run]}."""
    print_table(["longest pause, s", "its NFS client", "others' NFS clients", "its SMB client",
                 "others' SMB clients"],
                [[FAULT_NAMES[kind], *(f"{max(column):.2f}" for column in zip(*runs))]
                 for kind, runs in pauses.items()])


def main():
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    options = parse_options()
    protocols = options.protocols if "rates" in options.parts else []
    rates, pauses = {protocol: {} for protocol in protocols}, {}
    try:
        for protocol in protocols:
            for server in options.servers:
                rates[protocol][server] = median_rates(server, protocol, options)
        if "pauses" in options.parts:
            with running("lernas", options) as lab:
                for kind in options.faults:
                    pauses[kind] = [measure_pauses(lab, kind) for _ in range(options.fault_runs)]
    finally:  # what was measured before a failure is still shown
        for protocol, measured in rates.items():
            if measured:
                print_rates(protocol, measured)
        if pauses:
            print_pauses(pauses)


main()
