"""Running a cmocka program, and judging what it printed."""
import re
import time

from children import ending
from parts import program_name
from tally import Tally

SECONDS_MAX, FULL_SECONDS_MAX = 600, 7200
TIMED_OUT = 124
BEGINNING = re.compile(r"^\[==========\] .*Running (\d+) test\(s\)\.$", re.MULTILINE)
END = re.compile(r"^\[==========\] .*\d+ test\(s\) run\.$", re.MULTILINE)
PASSED_TEST = re.compile(r"^\[ RUN +\] (\S+)\n(?:(?!\[ RUN ).*\n)*?\[ +OK \] \1\n", re.MULTILINE)
FINDING = re.compile(r"ERROR: \w+Sanitizer|runtime error:|Sanitizer has encountered a fatal error")


def count(label, text):
    return len(re.findall(rf"^\[ *{label} *\] ", text, re.MULTILINE))


def sanitizer_options(environment, prefix):
    """Reports go to files, since nobody sees the output or the exit status of a daemon that a test starts."""
    return {name: f"{environment.get(name, '')}:log_path='{prefix}'" for name in ("ASAN_OPTIONS",
                                                                                  "UBSAN_OPTIONS")}


def sanitizer_findings(prefix):
    reports = (path.read_text(errors="replace") for path in sorted(prefix.parent.glob(f"{prefix.name}.*")))
    return [report for report in reports if FINDING.search(report)]


def find_trouble(status, text, findings):
    if findings:
        return "a sanitizer found a fault"
    if status == TIMED_OUT:
        return "it ran out of time"
    if status != 0:
        return ending(status)
    if len(BEGINNING.findall(text)) != len(END.findall(text)):
        return "it ended before its last test did"
    if count("(ERROR|FAILED)", text):  # cmocka exits 0 when only a group's teardown fails
        return "it reported an error"
    if not count("RUN", text):
        return "it ran no test"
    return None


def run_program(children, logs, program):
    name, began = program_name(program), time.monotonic()
    log = logs / f"{name.replace('/', '-')}.log"
    reports = log.with_suffix(".sanitizer")
    seconds = FULL_SECONDS_MAX if children.environment.get("LERNAS_TEST_FULL") else SECONDS_MAX
    limit = "timeout", "--kill-after=10", children.environment.get("LERNAS_TEST_SECONDS", str(seconds))
    with log.open("w") as output:
        status = children.run([*limit, "stdbuf", "-oL", program], output, CMOCKA_MESSAGE_OUTPUT="stdout",
                              **sanitizer_options(children.environment, reports))
    text, findings = log.read_text(errors="replace"), sanitizer_findings(reports)

    # What follows a group's end is its summary, which names the skipped tests again.
    results = "".join(END.split(group)[0] for group in BEGINNING.split(text)[2::2])
    tally = Tally(passed=count("OK", results), skipped=count("SKIPPED", results))
    tally.hold_to(sum(map(int, BEGINNING.findall(text))), f"{name} ({log})",
                  find_trouble(status, text, findings))
    print(f"{name:<44} {tally.passed:3} ok {time.monotonic() - began:4.0f} s")
    if tally.failed:
        print(*PASSED_TEST.sub("", text).splitlines()[-200:], *"".join(findings).splitlines()[:200], sep="\n")
    return tally
