"""What it costs to count each request, for `lernas top` and the metrics. counting.c has the method."""
import contextlib
import os
import subprocess
from pathlib import Path

from bench.rates import PROTOCOLS
from bench.report import print_table, say
from bench.servers import entrance, running
from harness import REPOSITORY


@contextlib.contextmanager
def files_of(lab, head):
    """The paths, from outside, of the head's counters and of its processor time."""
    command = [lab.program, "lab", "exec", str(head), "--", "sh", "-c", "echo && exec cat"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=lab.environment, **pipes) as inside:
        inside.stdout.readline()
        process = Path(f"/proc/{inside.pid}")
        cgroup = (process / "cgroup").read_text().split("0::")[-1].strip()
        hierarchy = next(line.split()[1] for line in Path("/proc/mounts").read_text().splitlines()
                         if line.split()[2] == "cgroup2")
        own_root = f"/proc/{os.getpid()}/root"  # the client's namespace has a /sys of its own
        yield process / "root/run/lernas/lernasd.sock.activity", f"{own_root}{hierarchy}{cgroup}/cpu.stat"


def measure(lab, protocol, options):
    head = entrance("lernas", lab)
    say(f"  {PROTOCOLS[protocol]}")
    with files_of(lab, head) as files:
        command = lab.in_client(REPOSITORY / "build/tests/bench/counting", options.scaled(1000),
                                f"{protocol}://{head.vip}/{lab.share}", lab.user, lab.password, *files)
        lines = subprocess.check_output(command, text=True, timeout=1800).splitlines()
    return [[f"{PROTOCOLS[protocol]}, {name}", *map(float, figures[:2]), f"{float(figures[2]):.3f}",
             *map(float, figures[3:5]), f"{float(figures[5]):.3f}"]
            for name, *figures in (line.split("\t") for line in lines)]


def run(options):
    with running("lernas", options) as lab:
        rows = [row for protocol in options.protocols for row in measure(lab, protocol, options)]
    print_table(["counting", "operations/s", "without", "ratio", "head's µs each", "without", "ratio"], rows)
