"""Clients that keep making stable writes through a fault, for the failover tests and the benchmark."""
import contextlib
import hashlib
import os
import time
from typing import NamedTuple

from harness.waiting import wait_until

FAULTS = ("relocate", "drain", "kill", "freeze", "cut")
RECORD_BYTES = 4096
RECORDS_MAX = 1_000_000
REST_SECONDS = 0.002  # between writes, so that the writers leave the processors to the cluster
SMB_TIMEOUT_MS = 20_000


class Outcome(NamedTuple):
    acknowledged: int
    longest_pause: float
    errors: list


def record(path, number):
    return hashlib.shake_128(f"{path} {number}".encode()).digest(RECORD_BYTES)


def _write_records(files, path, write):
    errors, longest_pause, last = [], 0.0, time.monotonic()
    while not files.stopping.value and files.progress.value + len(errors) < RECORDS_MAX:
        number = files.progress.value
        try:
            write(record(path, number), number * RECORD_BYTES)
        except OSError as error:
            errors.append(str(error))
            time.sleep(0.05)
            continue
        now = time.monotonic()
        longest_pause, last = max(longest_pause, now - last), now
        files.progress.value += 1
        time.sleep(REST_SECONDS)
    return Outcome(files.progress.value, longest_pause, errors)


def _write_over_nfs(files, path):
    """One handle throughout, and FILE_SYNC."""
    with files.opened(path, os.O_CREAT | os.O_RDWR | os.O_SYNC) as file:
        return _write_records(files, path, lambda data, offset: files.pwrite(file, data, offset))


def _write_over_smb(files, path):
    """A write is stable once its file is closed. Opening it again also repairs a lost connection."""
    def write(data, offset):
        with files.opened(path, os.O_CREAT | os.O_RDWR) as file:
            files.pwrite(file, data, offset)
    return _write_records(files, path, write)


class Writers:
    """For each (protocol, head), a client that writes numbered records to a file of its own.

    It writes a record again after an error, as an application would. The protocols are "nfs3" and "smb".
    """

    def __init__(self, lab, directory, places):
        self.lab = lab
        self.paths = {(protocol, head): f"{directory}/{protocol}-{head}" for protocol, head in places}
        self.clients = {}
        for (protocol, head), path in self.paths.items():
            if protocol == "smb":
                client = lab.smb(head, timeout_ms=SMB_TIMEOUT_MS).start(_write_over_smb, path)
            else:
                client = lab.nfs(head).start(_write_over_nfs, path)
            self.clients[protocol, head] = client
        self.await_progress()

    def await_progress(self, records=20):
        """Returns when every client has had that many more writes acknowledged."""
        goals = {client: client.progress.value + records for client in self.clients.values()}
        for client, goal in goals.items():
            wait_until(lambda: client.progress.value >= goal or client.finished(),
                       f"the {client} writes again", timeout=90, interval=0.02)
            assert not client.finished(), f"the {client} ended early: {client.result()}"

    def stop(self):
        """Returns the Outcome for each (protocol, head), having read back every acknowledged write."""
        self.await_progress()
        outcomes = {place: client.stop() for place, client in self.clients.items()}
        for (protocol, head), outcome in outcomes.items():
            elsewhere = next((other for other in self.lab.live_heads() if other != head), head)
            path = self.paths[protocol, head]
            data = self.lab.nfs(elsewhere).read_file(path)
            lost = [number for number in range(outcome.acknowledged)
                    if data[number * RECORD_BYTES:(number + 1) * RECORD_BYTES] != record(path, number)]
            assert not lost, f"{path}: of {outcome.acknowledged} acknowledged writes, lost {lost[:20]}"
        return outcomes


def everywhere(lab):
    """Both protocols through every head."""
    return [(protocol, head) for protocol in ("nfs3", "smb") for head in lab.heads]


@contextlib.contextmanager
def fault(lab, kind, head):
    """`head` suffers one of FAULTS. The body runs once the others have taken over; then it comes back."""
    if kind == "relocate":
        lab.relocate(lab.others(head)[0])
    else:
        getattr(lab, kind)(head)
        wait_until(lambda: lab.holder(head.vip) not in (None, head), f"{head.vip} has moved")
    yield
    lab.settle()
