"""What scripts and stored configurations rely on. A later version may add to it, but take nothing away.

The files in pinned/ hold one promise a line. Each test leaves today's lines in build/pinned/, to copy from.
"""
import re
import subprocess
from pathlib import Path

from harness import REPOSITORY
from harness.visitor import Visitor

PINNED = Path(__file__).parent / "pinned"


def broken(name, today):
    (REPOSITORY / "build/pinned").mkdir(exist_ok=True)
    (REPOSITORY / "build/pinned" / name).write_text("".join(line + "\n" for line in today))
    return [line for line in (PINNED / name).read_text().splitlines() if not is_kept(line, today)]


def is_kept(promise, today):
    """Before the colon is what a caller must give, and after it what it may."""
    needed, _, optional = promise.partition(":")
    return any(line.startswith(needed + ":") and set(optional.split()) <= set(line.split()) for line in today)


def lernas(*words):
    return subprocess.run([REPOSITORY / "build/bin/lernas", *words], check=True, capture_output=True,
                          text=True).stdout


def test_every_command_keeps_its_arguments_and_flags():
    today = []
    for first in dict.fromkeys(lernas("--complete").split()):
        for second in [[word] for word in lernas("--complete", first).split() if word[0] != "-"] or [[]]:
            usage, _, rest = lernas(first, *second, "--help").removeprefix("Usage: ").partition("\n")
            flags = re.findall(r"^  (--\S+)", rest, re.MULTILINE)
            today.append(" ".join([usage.replace(" [OPTIONS]", "") + ":", *flags]))
    assert broken("commands.txt", today) == []


def test_every_route_keeps_its_method_and_arguments(lab):
    def arguments(route, required):
        return [f"{each['name']}={each['type']}" for each in route["parameters"]
                if each["required"] == required]

    visitor = Visitor(lab.netns, lab.heads[0].vip)
    visitor.log_in(lab.info["admin_user"], lab.info["admin_password"])
    today = [" ".join([" ".join([route["method"], route["path"], *arguments(route, True)]) + ":",
                       *arguments(route, False)]) for route in visitor.get("/api").json()]
    assert broken("routes.txt", today) == []
