"""How long clients wait through each fault."""
import time

from bench.report import print_table, say
from bench.servers import running
from harness.writers import FAULTS, Writers, everywhere, fault

FAULT_NAMES = {"relocate": "role relocated", "drain": "drained", "kill": "powered off",
               "freeze": "frozen, then thawed", "cut": "cut off, then healed",
               "bystander": "another head powered off"}


def measure(lab, kind):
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


def run(options):
    with running("lernas", options) as lab:
        pauses = {kind: [measure(lab, kind) for _ in range(options.fault_runs)] for kind in options.faults}
    print_table(["longest pause, s", "its NFS client", "others' NFS clients", "its SMB client",
                 "others' SMB clients"],
                [[FAULT_NAMES[kind], *(f"{max(column):.2f}" for column in zip(*runs))]
                 for kind, runs in pauses.items()])
