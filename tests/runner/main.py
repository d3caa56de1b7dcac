"""Runs cmocka programs, then the pytest files, and ends with one total.

It succeeds only on evidence: each program must say how many tests it has, report every one, and exit 0.
"""
import argparse
import os
import signal
import sys
import tempfile
import time
from pathlib import Path

import parts
from children import Children
from cmocka import run_program
from systems import run_pytest
from tally import Tally


def parse_arguments():
    parser = argparse.ArgumentParser(prog="tests/run", description=__doc__)
    parser.add_argument("programs", nargs="*", metavar="PROGRAM", help="a cmocka program")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--no-pytest", action="store_true", help="run only the programs")
    choice.add_argument("--part", choices=[*parts.PARTS, "all"], help="run that part of the long suites")
    parser.add_argument("--pytest", action="append", default=[], metavar="PATH",
                        help="collect pytest files there, and not in all of tests/")
    return parser.parse_args()


def new_log_folder():
    """Each run has its own, so that two runs cannot take each other's results."""
    parent = Path(os.environ.get("LERNAS_BUILD", "build"), "test-logs").absolute()
    parent.mkdir(parents=True, exist_ok=True)
    return Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=parent))


def run_suite(children, logs, programs, pytest_arguments):
    """`pytest_arguments` is None for no pytest."""
    tally = Tally()
    try:
        logs.mkdir(exist_ok=True)
        for program in programs:
            if not children.interruption:
                tally += run_program(children, logs, program)
        if pytest_arguments is not None and not children.interruption:
            tally += run_pytest(children, logs, pytest_arguments)
    except OSError as error:
        tally.fail(f"the run could not go on: {error}")
    if children.interruption:
        tally.fail(f"the run was ended by {signal.Signals(children.interruption).name}")
    if not tally.passed and not tally.failed:
        tally.fail("no test ran")
    return tally


def run_part(children, logs, name, options):
    print(f"==== {name}: {parts.PARTS[name].about}")
    children.environment = {**os.environ, "LERNAS_TEST_FULL": "1", **parts.PARTS[name].environment}
    programs = [program for program in options.programs if parts.runs_program(name, program)]
    pytest_arguments = [f"--part={name}", *options.pytest] if parts.PARTS[name].tests else None
    return run_suite(children, logs / name, programs, pytest_arguments)


def run_parts(children, logs, names, options):
    """Returns the total, and a line for each part."""
    total, lines = Tally(), []
    for name in names:
        if children.interruption:
            total.fail(f"the part {name} did not run")
            lines.append(f"{name:<16} NOT RUN")
            continue
        began = time.monotonic()
        tally = run_part(children, logs, name, options)
        minutes = (time.monotonic() - began) / 60
        lines.append(f"{name:<16} {'FAILED' if tally.failed else 'passed'} in {minutes:4.1f} min ({tally})")
        total += tally
    return total, lines


def main():
    sys.stdout.reconfigure(line_buffering=True)
    options, children, logs = parse_arguments(), Children(), new_log_folder()
    if options.part:
        names = parts.PARTS if options.part == "all" else [options.part]
        total, lines = run_parts(children, logs, names, options)
    else:
        pytest_arguments = None if options.no_pytest else options.pytest
        total, lines = run_suite(children, logs, options.programs, pytest_arguments), []
    print(*(f"FAILED: {cause}" for cause in total.causes), *lines, total, sep="\n")
    return 1 if total.failed else 0


if __name__ == "__main__":
    sys.exit(main())
