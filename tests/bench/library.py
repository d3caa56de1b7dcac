"""Runs library.c's workloads on a lab's heads, and fio beside its disks."""
import contextlib
import json
import subprocess
from types import SimpleNamespace
from typing import NamedTuple

from harness import REPOSITORY

MIB = 1 << 20


class Load(NamedTuple):
    head: object
    workload: str
    name: str
    count: int
    first: int = 0
    threads: int = 1
    share: str = "data"


def _start(lab, load, mode, **options):
    words = (lab.program, "lab", "exec", load.head, "--", REPOSITORY / "build/tests/bench/library",
             load.workload, load.share, load.name, load.first, load.count, load.threads, mode)
    return subprocess.Popen(list(map(str, words)), env=lab.environment, text=True, stdin=subprocess.PIPE,
                            stdout=subprocess.PIPE, **options)


@contextlib.contextmanager
def meanwhile(lab, *loads, mode="repeat"):
    """Starts them at one moment. Gives their result, which is filled in at the end."""
    result = SimpleNamespace()
    with contextlib.ExitStack() as stack:
        processes = [stack.enter_context(_start(lab, load, mode)) for load in loads]
        for process in processes:
            stack.callback(process.terminate)
            assert process.stdout.readline() == "ready\n", process.args
        for process in processes:
            print(file=process.stdin, flush=True)
        yield result
        for process in processes:
            process.stdin.close()
        parts = [json.loads(process.stdout.read() or "null") for process in processes]
    assert all(parts), f"a workload failed: {loads}"
    result.began, result.ended = min(part["began"] for part in parts), max(part["ended"] for part in parts)
    result.ends = sorted(end for part in parts for end in part["ends"])
    result.steps, result.small_reads, result.misses = (
        sum(part[key] for part in parts) for key in ("steps", "small_reads", "misses"))
    result.median, result.longest = (max(part[key] for part in parts) for key in ("median", "longest"))
    result.rate = result.steps / (result.ended - result.began)


@contextlib.contextmanager
def doomed(lab, load):
    """For a load whose head is to be lost."""
    with _start(lab, load, "repeat", stderr=subprocess.DEVNULL) as process:
        try:
            assert process.stdout.readline() == "ready\n", process.args
            print(file=process.stdin, flush=True)
            yield
        finally:
            process.terminate()


def together(lab, *loads):
    with meanwhile(lab, *loads, mode="once") as result:
        return result


def rate(lab, *loads):
    return together(lab, *loads).rate


def roles(lab):
    """The metadata server's head, then the others."""
    server = lab.metadata_server()
    return server, *lab.others(server)


def chill(lab, *names):
    """A write at a file's start, on the metadata server's head, takes all of it from the others' caches."""
    together(lab, *(Load(lab.metadata_server(), "write", name, 1) for name in names))


def bytes_read(lab, head):
    """By that head, from the disks."""
    return lab.ask(head=head)["counters"]["data_bytes_read"]


def cold_rate(lab, *loads):
    """Of reads through one head, which are seen to come from the disks."""
    chill(lab, *{load.name for load in loads})
    before = bytes_read(lab, loads[0].head)
    result = together(lab, *loads)
    assert bytes_read(lab, loads[0].head) - before >= 0.95 * result.steps * MIB, "the cache was not cold"
    return result.rate


def fio(lab, direction, mebibytes, depth):
    """MiB/s, in requests of 1 MiB, on two sparse files that lie beside the lab's two disks."""
    files = [lab.path / f"fio{number}" for number in (1, 2)]
    for file in files if direction == "write" else ():
        with open(file, "wb") as emptied:
            emptied.truncate(mebibytes // 2 * MIB)
    report = subprocess.check_output(
        ["fio", "--name=disks", f"--filename={files[0]}:{files[1]}", f"--rw={direction}", "--bs=1M",
         "--direct=1", "--ioengine=io_uring", f"--iodepth={depth}", "--fallocate=none",
         "--output-format=json", "--sync=dsync" if depth == 1 else "--end_fsync=1"])
    return json.loads(report)["jobs"][0][direction]["bw_bytes"] / MIB
