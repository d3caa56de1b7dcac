"""tests/run reports success only when every test that there is has passed."""
import os
import re
import shutil
import signal
import subprocess

import pytest

from harness import REPOSITORY, wait_until
from runner.parts import HISTORIES, PARTS, SLICES, of_test, runs_program

PROGRAM = """
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <cmocka.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static void first(void **state) {}
static void second(void **state) { %s; }
static void third(void **state) {}
static int teardown(void **state) { return %s; }

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(first), cmocka_unit_test(second),
                                       cmocka_unit_test(third)};
    return cmocka_run_group_tests(tests, NULL, teardown);
}
"""
TESTS = """
import os, pathlib, shutil, signal, time, pytest
def test_first(): pass
def test_second(): %s
def test_third(): pass
"""
WAIT_IN_C = ('fclose(fopen(getenv("BEGUN"), "w"));'
             'for (int i = 0; i < 6000 && !access(getenv("BEGUN"), 0); i++) usleep(10000)')
WAIT_IN_PYTHON = 'pathlib.Path(os.environ["BEGUN"]).touch(); time.sleep(60)'


class Suite:
    """A tree of its own, with three tests of each kind, of which the second does what it is given."""

    def __init__(self, path):
        self.path, self.begun = path, path / "begun"
        (path / "pytest.ini").touch()

    def program(self, second="", teardown="0", flags=()):
        program = self.path / "unit_test"
        subprocess.run(["gcc", *flags, "-x", "c", "-o", program, "-", "-lcmocka"], check=True, text=True,
                       input=PROGRAM % (second, teardown))
        return program

    def tests(self, second="pass", name="test_it.py"):
        (self.path / name).parent.mkdir(exist_ok=True)
        (self.path / name).write_text(TESTS % second)
        return f"--pytest={self.path}"

    def start(self, *arguments, **variables):
        environment = {"PATH": os.environ["PATH"], "LERNAS_BUILD": self.path, "BEGUN": self.begun,
                       **variables}
        return subprocess.Popen(["env", "--default-signal", REPOSITORY / "tests/run", *arguments], text=True,
                                env=environment, stdout=subprocess.PIPE)

    def await_second_test(self):
        wait_until(self.begun.exists, "the second test has begun", interval=0.02)

    def end(self, process):
        """The exit status and the last line."""
        self.output = process.communicate(timeout=120)[0]
        return process.returncode, self.output.splitlines()[-1]

    def run(self, *arguments, **variables):
        return self.end(self.start(*arguments, **variables))


@pytest.fixture
def suite(tmp_path):
    return Suite(tmp_path)


def test_the_total_counts_both_kinds_of_test(suite):
    assert suite.run(suite.program(), suite.tests()) == (0, "6 passed, 0 failed")
    assert suite.run(suite.program("skip()"), suite.tests("pytest.skip()")) == (
        0, "4 passed, 0 failed, 2 skipped")
    assert suite.run(suite.program('fail_msg("the cause")'),
                     suite.tests("assert 0")) == (1, "4 passed, 2 failed")
    assert "the cause" in suite.output


@pytest.mark.parametrize("second", ["exit(0)", "_exit(0)", "raise(SIGKILL)"])
def test_a_program_that_ends_halfway_has_failed_the_rest(suite, second):
    assert suite.run("--no-pytest", suite.program(second)) == (1, "1 passed, 2 failed")


@pytest.mark.parametrize("teardown", ["1", "_exit(0), 0"])
def test_a_program_that_goes_wrong_after_its_last_test_has_failed(suite, teardown):
    assert suite.run("--no-pytest", suite.program(teardown=teardown)) == (1, "3 passed, 1 failed")


def test_a_program_that_is_silent_missing_or_stuck_has_failed(suite):
    assert suite.run("--no-pytest", suite.program(), "/bin/true", "/absent") == (1, "3 passed, 2 failed")
    assert suite.run("--no-pytest", suite.program("pause()"), LERNAS_TEST_SECONDS="0.5")[0] == 1
    assert "ran out of time" in suite.output


def test_a_sanitizer_fails_the_run_even_in_a_child_whose_status_nobody_reads(suite):
    second = "if (!fork()) { volatile int large = INT32_MAX; _exit(large + 1); } wait(NULL)"
    program = suite.program(second, flags=["-fsanitize=undefined", "-include", "sys/wait.h"])
    assert suite.run("--no-pytest", program) == (1, "3 passed, 1 failed")
    assert "signed integer overflow" in suite.output


@pytest.mark.parametrize("second", ["os._exit(0)", "pytest.exit('enough', returncode=0)",
                                    "raise KeyboardInterrupt", "os.kill(os.getpid(), signal.SIGKILL)"])
def test_a_pytest_that_ends_halfway_has_failed_the_rest(suite, second):
    assert suite.run(suite.tests(second)) == (1, "1 passed, 2 failed")


def test_a_pytest_that_runs_nothing_has_failed(suite):
    assert suite.run(suite.program(), f"--pytest={suite.path}") == (1, "3 passed, 1 failed")
    assert suite.run(suite.program(), suite.tests("(")) == (1, "3 passed, 1 failed")
    assert suite.run(suite.program(), suite.tests(),
                     PYTEST_ADDOPTS="--collect-only") == (1, "3 passed, 3 failed")
    assert suite.run("--no-pytest") == (1, "0 passed, 1 failed")


def test_a_pytest_whose_record_has_gone_has_failed(suite):
    remove = "next(pathlib.Path(os.environ['LERNAS_BUILD']).rglob('pytest.txt')).unlink()"
    assert suite.run(suite.tests(remove))[0] == 1


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGINT, signal.SIGTERM],
                         ids=lambda number: number.name)
@pytest.mark.parametrize("kind", ["cmocka", "pytest"])
def test_a_signal_ends_the_run_as_a_failure(suite, number, kind):
    in_c = kind == "cmocka"
    process = suite.start(suite.program(WAIT_IN_C * in_c), suite.tests(WAIT_IN_PYTHON))
    suite.await_second_test()
    process.send_signal(number)
    assert suite.end(process) == (1, f"{1 if in_c else 4} passed, 3 failed")
    assert f"ended by {number.name}" in suite.output


def test_a_second_run_leaves_the_first_its_results(suite):
    first = suite.start("--no-pytest", suite.program(WAIT_IN_C))
    suite.await_second_test()
    assert suite.run(suite.tests()) == (0, "3 passed, 0 failed")
    suite.begun.unlink()
    assert suite.end(first) == (0, "3 passed, 0 failed")


def test_a_run_whose_logs_are_removed_has_failed(suite):
    process = suite.start(suite.program(WAIT_IN_C), suite.tests())
    suite.await_second_test()
    shutil.rmtree(suite.path / "test-logs")
    suite.begun.unlink()
    assert suite.end(process) == (1, "0 passed, 1 failed")


def test_a_part_runs_its_own_tests_at_full_length_and_says_how_it_went(suite):
    suite.tests("assert 0", "web/test_pages.py")
    arguments = suite.program(), suite.tests("assert os.environ['LERNAS_TEST_FULL']", "nfs/test_files.py")
    for part, status, verdict in ("nfs", 0, "passed"), ("units", 0, "passed"), ("web", 1, "FAILED"):
        assert suite.run("--part", part, *arguments) == (status, f"{3 - status} passed, {status} failed")
        assert re.search(rf"^{part} +{verdict} ", suite.output, re.MULTILINE)
    assert suite.run("--part", "smb", *arguments) == (1, "0 passed, 1 failed")


def test_a_run_of_all_parts_that_is_ended_names_those_that_did_not_run(suite):
    process = suite.start("--part", "all", suite.program(WAIT_IN_C))
    suite.await_second_test()
    process.terminate()
    assert suite.end(process)[0] == 1
    verdicts = dict(re.findall(r"^([a-z][\w-]+) +(passed|FAILED|NOT RUN)", suite.output, re.MULTILINE))
    assert list(verdicts) == list(PARTS) and (verdicts["units"], verdicts["system"]) == ("FAILED", "NOT RUN")


def test_the_parts_together_are_all_tests_and_none_is_empty():
    listing = subprocess.run(["/usr/bin/python3", "-m", "pytest", "--collect-only", "--quiet"],
                             cwd=REPOSITORY,
                             env={**os.environ, "LERNAS_TEST_FULL": "1"}, capture_output=True, text=True,
                             check=True).stdout
    tests = [line for line in listing.splitlines() if "::" in line]
    assert set(map(of_test, tests)) == {name for name, part in PARTS.items() if part.tests}

    for source in REPOSITORY.glob("tests/*/*_test.c"):
        program = f"build/{source.relative_to(REPOSITORY).with_suffix('')}"
        slices = [part.environment.get("LERNAS_SLICE") for name, part in PARTS.items()
                  if runs_program(name, program)]
        assert slices == ([f"{each + 1}/{SLICES}" for each in range(SLICES)] if program.endswith(HISTORIES)
                          else [None])


def test_the_manual_names_every_part():
    manual = (REPOSITORY / "docs/internals/testing.md").read_text()
    assert [name for name in PARTS if f"`{name}`" not in manual] == []
