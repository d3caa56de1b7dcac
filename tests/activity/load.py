"""Work for a client to do, and ways to look at its traces."""
import os
import re
import time

from appliance.asking import ask
from harness import wait_until


def keep_reading(files, path, size, pause=0):
    """Reads the same bytes, which the head soon has cached, for at most two minutes."""
    deadline = time.monotonic() + 120
    with files.opened(path, os.O_RDONLY) as file:
        while not files.stopping.value and time.monotonic() < deadline:
            assert len(files.pread(file, size, 0)) == size
            files.progress.value += 1
            time.sleep(pause)


def read_often(files, path, size, times):
    with files.opened(path, os.O_RDONLY) as file:
        for _ in range(times):
            assert len(files.pread(file, size, 0)) == size


def top(lab, by, *options, **where):
    return ask(lab, "top", "--by", by, *options, **where)


def await_row(lab, by, name, *options, **where):
    def listed():
        return next((row for row in top(lab, by, *options, **where) if row["name"] == name), None)
    return wait_until(listed, f"top lists the {by} {name!r}")


def parse(text):
    """A list of (name without "lernas_", labels, value)."""
    def unescape(value):
        return re.sub(r"\\(.)", lambda escape: "\n" if escape[1] == "n" else escape[1], value)
    samples = (re.fullmatch(r"lernas_(\w+)(?:\{(.*)\})? (\S+)", line) for line in text.split("\n")
               if line and not line.startswith("#"))
    return [(sample[1], {name: unescape(value) for name, value
                         in re.findall(r'(\w+)="((?:[^"\\]|\\.)*)"', sample[2] or "")}, float(sample[3]))
            for sample in samples]


def scrape(lab, **where):
    return parse(lab.lernas("metrics", **where).stdout)


def values(samples, metric, /, **labels):
    return [value for name, has, value in samples if name == metric and labels.items() <= has.items()]
