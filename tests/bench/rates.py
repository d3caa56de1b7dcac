"""Nine workloads over NFS and SMB, on lernas and on its peers."""
import os
import statistics
import subprocess

from bench import chart
from bench.report import medians, print_table, say
from bench.servers import SERVERS, entrance, running
from harness import REPOSITORY

PROTOCOLS = {"nfs": "NFSv3", "smb": "SMB 3"}
GOAL_AGAINST_GLUSTER = 1.0
GOALS_AGAINST_LOCAL = {"geometric mean": 1.0, "synchronous 4 KiB writes/s": 0.8,
                       "unpacking a source tree, files/s": 0.7}


def measure_once(lab, head, protocol, options):
    """Returns {workload: rate} and {workload: 99th-percentile latency in ms}."""
    command = lab.in_client(REPOSITORY / "build/tests/bench/workloads", options.percent,
                            f"{protocol}://{head.vip}/{lab.share}", lab.user, lab.password)
    os.sync()
    lines = subprocess.check_output(command, text=True, timeout=1800).splitlines()
    rows = [line.split("\t") for line in lines]
    return ({workload: float(rate) for workload, rate, _ in rows},
            {workload.removesuffix("/s").removesuffix(", MiB"): float(seconds) * 1000
             for workload, _, seconds in rows})


def measure(server, protocol, options):
    """Under Samba, GlusterFS runs out of descriptors in a second run, so it is started anew for each."""
    runs_per_start = 1 if (server, protocol) == ("gluster", "smb") else options.runs
    runs = []
    while len(runs) < options.runs:
        with running(server, options) as lab:
            for _ in range(runs_per_start):
                say(f"  {PROTOCOLS[protocol]}, run {len(runs) + 1}")
                runs.append(measure_once(lab, entrance(server, lab), protocol, options))
    return map(medians, zip(*runs))


def ratio_with_goal(figures, workload, peer):
    ratio = f"{figures['lernas'][workload] / figures[peer][workload]:.2f}"
    goal = {"gluster": GOAL_AGAINST_GLUSTER, "local": GOALS_AGAINST_LOCAL.get(workload)}.get(peer)
    return f"{ratio} (goal {goal})" if goal else ratio


def print_beside_peers(title, figures, ratios=True):
    """`figures` is {server: {workload: figure}}."""
    peers = [server for server in figures if server != "lernas" and "lernas" in figures and ratios]
    print_table([title, *(SERVERS[server] for server in figures),
                 *(f"lernas / {SERVERS[peer]}" for peer in peers)],
                [[workload, *(own[workload] for own in figures.values()),
                  *(ratio_with_goal(figures, workload, peer) for peer in peers)]
                 for workload in next(iter(figures.values()))])


def run(options):
    panels = {}
    for protocol in options.protocols:
        rates, latencies = {}, {}
        for server in options.servers:
            rates[server], latencies[server] = measure(server, protocol, options)
            rates[server]["geometric mean"] = statistics.geometric_mean(rates[server].values())
        print_beside_peers(PROTOCOLS[protocol], rates)
        print_beside_peers(f"{PROTOCOLS[protocol]}, 99th-percentile latency, ms", latencies, ratios=False)
        panels[PROTOCOLS[protocol]] = {SERVERS[server]: own for server, own in rates.items()}
    chart.write(options.chart, panels)
    say(f"drew {options.chart}")
