"""Running pytest, with a plugin that writes down how many tests it has and how each has ended."""
import sys
from pathlib import Path

import pytest

import parts
from children import ending
from tally import Tally

SOME_FAILED = 1


class Witness:
    """Writes a line as each thing happens, so that the record is true however the process ends."""

    def __init__(self, record):
        self.record = record
        self.outcomes = set()

    def note(self, line):
        with open(self.record, "a") as record:
            print(line, file=record)

    def pytest_addoption(self, parser):
        parser.addoption("--part")

    def pytest_collection_modifyitems(self, config, items):
        if part := config.getoption("--part"):
            config.hook.pytest_deselected(items=[item
                                                 for item in items if parts.of_test(item.nodeid) != part])
            items[:] = [item for item in items if parts.of_test(item.nodeid) == part]

    def pytest_collection_finish(self, session):
        for item in session.items:
            self.note(f"planned {item.nodeid}")

    def pytest_runtest_logreport(self, report):
        self.outcomes.add(report.outcome)

    def pytest_runtest_logfinish(self, nodeid):
        worst = next(outcome for outcome in ("failed", "skipped", "passed") if outcome in self.outcomes)
        self.note(f"{worst} {nodeid}")
        self.outcomes.clear()


def run_pytest(children, logs, arguments):
    record = logs / "pytest.txt"
    record.touch()
    status = children.run([sys.executable, __file__, record, "--durations=10", f"--junitxml={logs}/junit.xml",
                           *arguments])
    words = [line.partition(" ")[0] for line in record.read_text().splitlines()]
    planned, failed = words.count("planned"), words.count("failed")
    tally = Tally(passed=words.count("passed"), skipped=words.count("skipped"))
    trouble = None
    if words[-1:] != ["finished"] or planned != tally.passed + tally.skipped + failed:
        trouble = f"it ended early ({ending(status)})"
    elif status != (SOME_FAILED if failed else 0):
        trouble = ending(status)
    tally.hold_to(planned, f"pytest ({record})", trouble)
    return tally


if __name__ == "__main__":
    witness = Witness(Path(sys.argv[1]))
    exit_status = pytest.main(sys.argv[2:], plugins=[witness])
    witness.note("finished")
    sys.exit(exit_status)
