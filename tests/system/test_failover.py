"""Lose any head, and clients only pause. `make bench` measures for how long."""
import contextlib
import errno
import json
import os
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import pytest

from harness import wait_until
from harness.nfs import Nfs
from harness.smb import Smb
from harness.writers import FAULTS, Writers, everywhere, fault
from nfs.lockers import locker
from nfs.v4 import V4


def assert_no_errors(outcomes, but_smb_through=()):
    """An SMB client is told when its own head goes, and reconnects. Nobody else may notice."""
    assert {place: outcome.errors[:3] for place, outcome in outcomes.items()
            if outcome.errors and not (place[0] == "smb" and place[1] in but_smb_through)} == {}


@pytest.mark.parametrize("kind", FAULTS)
def test_clients_ride_through_the_loss_of_the_metadata_server(lab, directory, kind):
    server = lab.metadata_server()
    writers = Writers(lab, directory, everywhere(lab))
    with fault(lab, kind, server):
        writers.await_progress()
        successor = lab.metadata_server()
        assert successor != server
    assert_no_errors(writers.stop(), but_smb_through=[] if kind == "relocate" else [server])
    assert lab.metadata_server() == successor, "the role moved back unasked"
    lab.check()


@pytest.mark.parametrize("kind", ["kill", pytest.param("freeze", marks=pytest.mark.full),
                                  pytest.param("cut", marks=pytest.mark.full)])
def test_clients_ride_through_the_loss_of_another_head(lab, directory, kind):
    server = lab.metadata_server()
    victim = lab.others(server)[-1]
    writers = Writers(lab, directory, everywhere(lab))
    with fault(lab, kind, victim):
        writers.await_progress()
    assert_no_errors(writers.stop(), but_smb_through=[victim])
    assert lab.metadata_server() == server
    lab.check()


def test_a_thawed_head_neither_serves_nor_writes_what_it_had_cached(lab, directory):
    victim, path = lab.metadata_server(), f"{directory}/file"
    survivor = lab.others(victim)[0]
    stale = lab.nfs(victim)
    stale.pwrite(stale.open(path, os.O_CREAT | os.O_RDWR), b"old" * 100_000, 0)
    with fault(lab, "freeze", victim):
        lab.nfs(survivor).write_file(path, b"new" * 50_000)
    for client in stale, lab.smb(victim), lab.nfs(survivor):
        assert client.read_file(path) == b"new" * 50_000
    lab.check()


def create_and_rename(files, directory):
    """A create that ran twice would fail with EEXIST, and a rename or a remove with ENOENT."""
    files.mkdir(directory)
    while not files.stopping.value:
        name = f"{directory}/{files.progress.value}"
        files.close(files.open(f"{name}.new", os.O_CREAT | os.O_EXCL | os.O_RDWR))
        files.rename(f"{name}.new", name)
        files.mkdir(f"{name}.directory")
        files.rmdir(f"{name}.directory")
        files.progress.value += 1
    return files.progress.value


def test_held_calls_take_effect_exactly_once(lab, directory):
    server = lab.metadata_server()
    jobs = {f"{directory}/{number}": lab.nfs(head) for number, head in enumerate(lab.others(server) * 2)}
    for path, client in jobs.items():
        client.start(create_and_rename, path)

    def await_progress():
        for client in jobs.values():
            goal = client.progress.value + 5
            wait_until(lambda: client.progress.value >= goal or client.finished(), f"the {client} goes on")

    for head in *lab.others(server), server:
        await_progress()
        lab.relocate(head)
    await_progress()
    lab.kill(server)
    await_progress()
    for path, client in jobs.items():
        count = client.stop()
        assert client.listdir(path) == sorted(map(str, range(count)))
    lab.check()


APPENDER = """
import itertools, os, sys
log = os.open(sys.argv[1], os.O_WRONLY | os.O_CREAT | os.O_APPEND | os.O_DSYNC)
for number in itertools.count():
    if os.path.exists(sys.argv[1] + ".enough"):
        sys.exit(print(number))
    os.write(log, f"{sys.argv[2]} {number}\\n".encode())
"""


def test_appends_from_two_heads_land_exactly_once_across_a_takeover(lab, directory):
    server, path = lab.metadata_server(), f"{directory}/log"
    heads = lab.others(server)
    client = lab.nfs(heads[0])
    client.write_file(path, b"")

    def append(head):
        with lab.mounted(head) as top:
            return int(lab.run(head, sys.executable, "-c", APPENDER, top + path, head).stdout)

    def await_progress():
        size = client.stat(path).size
        wait_until(lambda: all(client.read_file(path)[size:].count(head.name.encode()) > 5 for head in heads),
                   "both heads append")

    with ThreadPoolExecutor() as pool:
        counts = pool.map(append, heads)
        try:
            await_progress()
            lab.kill(server)
            await_progress()
        finally:
            client.write_file(f"{path}.enough", b"")
    expected = {head: [f"{head} {number}" for number in range(count)] for head, count in zip(heads, counts)}
    lines = client.read_file(path).decode().splitlines()
    assert {head: [line for line in lines if line.startswith(head.name)] for head in heads} == expected
    assert len(lines) == sum(map(len, expected.values()))


@pytest.mark.full
def test_clients_of_other_heads_see_no_grace_period_and_a_lock_leaves_nothing_behind(lab, directory):
    restarting = lab.others(lab.metadata_server())[0]
    holder = locker("4.2", lab, restarting, directory)
    bystander = V4(lab, lab.others(restarting)[0], directory)
    assert holder.lock() == "GRANTED"

    def restart():
        lab.kill(restarting)
        wait_until(lambda: lab.holder(restarting.vip) in lab.live_heads(), "its address has moved")
        lab.start(restarting)

    with ThreadPoolExecutor() as pool:
        restarted = pool.submit(restart)
        while not restarted.done():
            other = bystander.open("other", mode=0o666)
            assert bystander.lock(other) == "GRANTED"
            bystander.unlock(other)
            bystander.close(other)
            bystander.remove("other")
            time.sleep(0.02)
        restarted.result()
    assert holder.reclaim() == "GRANTED"
    holder.unlock()
    for head in lab.heads:
        rival = locker("nlm", lab, head, directory)
        wait_until(lambda: rival.lock() == "GRANTED", f"a client of {head} has the lock")
        rival.unlock()


def test_a_minority_serves_nothing(lab, directory):
    lonely, *cut_off = lab.heads
    client = lab.nfs(lonely)
    lab.cut(*cut_off)
    wait_until(lambda: not lab.status(lonely)["quorate"], f"{lonely} knows that it has no quorum")
    wait_until(lambda: lonely.vip not in lab.run(lonely, "ip", "-brief", "address").stdout,
               f"{lonely} gives up its address")
    client.start(Nfs.mkdir, f"{directory}/made")
    time.sleep(1)
    assert not client.finished()
    lab.heal(*cut_off)
    client.result()
    assert client.listdir(directory) == ["made"]


def knock(files, connect):
    """Connects again and again. Returns the refusals that deny the share."""
    denials = []
    while not files.stopping.value:
        try:
            connection = connect()
            connection.listdir("/")
            connection.disconnect()
            files.progress.value += 1
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.EACCES, errno.ESTALE):
                denials.append(str(error))
        time.sleep(0.02)
    return denials


def test_two_heads_boot_without_the_third_and_never_deny_the_share_meanwhile(lab, directory):
    absent, *booting = lab.heads
    lab.nfs(absent).write_file(f"{directory}/file", b"kept")
    lab.kill(*lab.heads)
    attempts = [partial(Nfs, booting[0].vip, lab.share, version) for version in (3, 4)]
    attempts.append(partial(Smb, booting[1].vip, lab.share, lab.user, lab.password, timeout_ms=5000))
    knockers = [lab.connect("knocker", SimpleNamespace).start(knock, attempt) for attempt in attempts]
    lab.start(*booting)
    for knocker in knockers:
        wait_until(lambda: knocker.progress.value or knocker.finished(), "a client is served")
        assert knocker.stop() == []

    wait_until(lambda: lab.holder(absent.vip) in booting, f"{absent.vip} is served")
    lab.nfs(absent).write_file(f"{directory}/later", b"written")
    assert lab.smb(booting[0]).read_file(f"{directory}/file") == b"kept"
    lab.check()


def test_neighbours_learn_where_an_address_is_after_a_partition(lab):
    head = lab.heads[2]

    def learned(holder):
        neighbours = json.loads(lab.run("client", "ip", "-json", "neighbour", "show", head.vip).stdout)
        links = json.loads(lab.run(holder, "ip", "-json", "link").stdout)
        return neighbours[0].get("lladdr", "none") in [link.get("address") for link in links]

    # The client sends nothing after this, so only an announcement can change what it knows.
    lab.nfs(head).run(Nfs.disconnect)
    with fault(lab, "cut", head):
        wait_until(lambda: learned(lab.holder(head.vip)), "the client knows the new holder", timeout=10)
    wait_until(lambda: learned(head), "the client knows that the address is home", timeout=10)


@pytest.mark.full
@pytest.mark.parametrize("delay", [0.2, 1, 2])
def test_the_metadata_server_may_die_while_another_head_joins(lab, directory, delay):
    server = lab.metadata_server()
    joiner, bystander = lab.others(server)
    writers = Writers(lab, directory, [("nfs3", head) for head in lab.heads])
    lab.kill(joiner)
    writers.await_progress()
    with ThreadPoolExecutor() as pool:
        joining = pool.submit(lab.start, joiner)
        time.sleep(delay)
        lab.kill(server)
        joining.result()
    assert_no_errors(writers.stop())
    assert lab.metadata_server() in (joiner, bystander)
    lab.check()


@pytest.mark.full
def test_a_new_metadata_server_may_die_during_its_recovery(new_lab):
    lab = new_lab(heads=5)
    writers = Writers(lab, "", [("nfs3", head) for head in lab.heads])
    for delay in 0.6, 0.9, 1.2, 1.5:
        first, second = lab.heads[:2]
        lab.lernas("fs", "prefer", "main", first, second)
        lab.relocate(first)
        lab.kill(first)
        time.sleep(delay)
        lab.kill(second)
        writers.await_progress()
        lab.settle()
    assert_no_errors(writers.stop())
    lab.check()


@pytest.mark.full
def test_a_waiting_client_is_reset_however_long_its_address_was_vacant(lab):
    lost, cut_off, _ = lab.heads
    with lab.client_network():
        connection = socket.create_connection((lost.vip, 2049), timeout=60)
    with connection:
        time.sleep(1)  # a head notes its connections a few times a second
        lab.cut(cut_off)
        lab.kill(lost)
        time.sleep(15)
        lab.heal(cut_off)
        pytest.raises(ConnectionResetError, connection.recv, 1)


@pytest.mark.parametrize("port", [2049, 445])
def test_a_connection_made_just_before_its_head_died_is_ended_too(lab, port):
    """The head had no time to report it. A client that waits there for an answer sends nothing by itself."""
    lost = lab.others(lab.metadata_server())[0]
    with contextlib.ExitStack() as stack, ThreadPoolExecutor() as pool:
        connections, killing = [], pool.submit(lab.kill, lost)
        with lab.client_network(), contextlib.suppress(TimeoutError):
            while not killing.done() and len(connections) < 100:
                connections.append(stack.enter_context(socket.create_connection((lost.vip, port), 0.5)))
                time.sleep(0.005)
        killing.result()
        for connection in connections:
            connection.settimeout(30)
            with contextlib.suppress(ConnectionResetError):
                assert connection.recv(1) == b""
