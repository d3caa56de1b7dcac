"""Starting User-Mode Linux."""
import contextlib
import os
import signal
import subprocess

from harness.lab import REPOSITORY

UML = "env", f"LD_PRELOAD={REPOSITORY}/build/tests/harness/uml_registers.so", "linux.uml"


def boot(init, memory, directory, *options):
    """What the guest did, and whether each step was allowed."""
    with open(directory / "console", "w") as output:
        guest = subprocess.Popen(
            [*UML, f"mem={memory}", "root=/dev/root", "rootfstype=hostfs", "rootflags=/", "ro",
             f"uml_dir={directory}", "con=null", "con0=null,fd:1", "quiet",
             f"init={init.resolve()}", *options],
            stdin=subprocess.DEVNULL, stdout=output, start_new_session=True)
    try:
        guest.wait(2400)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(guest.pid, signal.SIGKILL)
        print(console := (directory / "console").read_text(errors="replace"))
    lines = (line.rpartition(": ") for line in console.splitlines())
    return {step: outcome == "done" for step, _, outcome in lines if outcome in ("done", "refused")}
