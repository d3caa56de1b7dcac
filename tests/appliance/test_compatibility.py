"""What scripts and stored configurations rely on. A later version may add to it, but take nothing away.

The files in pinned/ hold one promise a line. Each test leaves today's lines in build/pinned/, to copy from.
"""
import re
import subprocess
from pathlib import Path

import pytest

from harness import REPOSITORY
from harness.visitor import Visitor

PINNED = Path(__file__).parent / "pinned"


def broken(name, today):
    (REPOSITORY / "build/pinned").mkdir(exist_ok=True)
    (REPOSITORY / "build/pinned" / name).write_text("".join(line + "\n" for line in today))
    return [line for line in (PINNED / name).read_text().splitlines() if not is_kept(line, today)]


def parts_of(line):
    """What names the command or route, the named arguments that it needs, and those that it may have."""
    needed, _, optional = line.partition(":")
    named = re.compile(r" (--\S+ \S+|\S+=\S+)")
    return named.sub("", needed), set(named.findall(needed)), set(optional.split())


def is_kept(promise, today):
    """Before the colon is what a caller must give, and after it what it may. What was needed may become
    optional: a route's argument then keeps its type, and a command's flag its name."""
    name, needed, optional = parts_of(promise)
    return any(name == name_now and needed_now <= needed
               and optional | {argument.split()[0] for argument in needed - needed_now} <= optional_now
               for name_now, needed_now, optional_now in map(parts_of, today))


@pytest.mark.parametrize("promise, today, kept", [
    ("lernas a NAME --b TIME: --b --c", "lernas a NAME: --b --c --d", True),
    ("lernas a NAME --b TIME: --b --c", "lernas a NAME: --c", False),
    ("lernas a NAME --b TIME: --b --c", "lernas a NAME --b SIZE: --b --c", False),
    ("lernas a NAME --b TIME: --b --c", "lernas a NAME --b TIME --c TIME: --b --c", False),
    ("lernas a NAME --b TIME: --b --c", "lernas a --b TIME: --b --c", False),
    ("POST /a b=text: c=size", "POST /a: b=text c=size", True),
    ("POST /a b=text: c=size", "POST /a: b=number c=size", False),
    ("POST /a b=text: c=size", "POST /a b=text c=size:", False),
    ("POST /a b=text: c=size", "POST /a b=text:", False)])
def test_a_promise_is_kept_only_if_every_old_call_still_works(promise, today, kept):
    assert is_kept(promise, [today]) == kept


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
