"""What a change, a login and a failover cost with many shares and users, against one of each."""
import statistics
import time

from bench import pauses
from bench.report import print_table
from bench.servers import running
from harness.crowd import crowded_configuration

ROWS = ("`user create`, s", "an SMB login, s", "`metrics`, s", "NFS pause, head powered off, s",
        "SMB pause, the same, s")


def seconds_of(action):
    began = time.monotonic()
    action()
    return time.monotonic() - began


def measure(lab, options):
    def create():
        lab.lernas("user", "create", f"u{time.time_ns()}", "--password", "hers")

    def log_in():
        lab.smb("head2").stat("/")
    change = statistics.median(seconds_of(create) for _ in range(3 * options.runs))
    login = statistics.median(seconds_of(log_in) for _ in range(5 * options.runs))
    scrape = statistics.median(seconds_of(lambda: lab.lernas("metrics")) for _ in range(5 * options.runs))
    lab.disconnect_clients()
    failovers = [pauses.measure(lab, "kill") for _ in range(options.runs)]
    return change, login, scrape, *(statistics.median(run[column] for run in failovers) for column in (0, 2))


def run(options):
    with running("lernas", options) as lab:
        alone = measure(lab, options)
        text = crowded_configuration(lab, shares=990, users=3000, groups=100)
        imported = seconds_of(lambda: lab.lernas("config", "import", "-", input=text, timeout=600))
        crowded = measure(lab, options)
    print_table(["", "one share", "990 shares, 3,000 users", "ratio"],
                [["`config import`, s", "", f"{imported:.2f}", ""],
                 *([row, f"{few:.3f}", f"{many:.3f}", f"{many / few:.1f}"]
                   for row, few, many in zip(ROWS, alone, crowded))])
