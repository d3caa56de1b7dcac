"""Continuously available shares: what an SMB client holds outlives its head, and binds NFS meanwhile."""
import contextlib
import json
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest
from impacket.nmb import NetBIOSError

from harness import SAMBA, wait_until
from nfs import v3, v4
from nfs.rpc import Refused
from nfs.status import refusal
from smb.windows import (CACHE_ALL, CACHE_NOTHING, CACHE_READS, DIRECTORY, READ, SHARE_NONE, SHARE_READ,
                         Windows, refused)

SHARE = "always"
needs_them = pytest.mark.persistent_handles


def test_the_option_tells_what_it_costs_or_why_it_is_refused(lab):
    result = lab.lernas("share", "set", lab.share, "--continuous-availability", "yes", "--dry-run",
                        check=False)
    if SAMBA >= (4, 25):
        assert result.returncode == 0 and "all its clients reconnect" in result.stdout
    else:
        assert result.returncode == 1 and "Samba 4.25" in result.stderr


@pytest.fixture(scope="module")
def available(new_module_lab):
    lab = new_module_lab(wide_open=True)
    lab.lernas("share", "create", SHARE, "--continuous-availability", "yes")
    return lab


@pytest.fixture
def cluster(available):
    yield available
    available.settle()


@pytest.fixture
def name(request):
    return request.node.name[-40:]


def connect(cluster, head, lost=None):
    again = {"guid": lost.guid, "previous": lost.session} if lost else {}
    return Windows(cluster, head, share=SHARE, persistent=True, **again)


def come_back(cluster, head, file):
    """As Windows does: it tries until it is connected, and then asks for the handle once."""
    def attempt():
        with contextlib.suppress(OSError, NetBIOSError):
            return connect(cluster, head, file.client)
    return wait_until(attempt, "the client is connected").reconnect_persistent(file)


@contextlib.contextmanager
def rival(cluster, head, name):
    """An NFS client that keeps trying to lock and to write the first ten bytes. Gives the answers it got."""
    newer, older = v4.V4(cluster, head, share=SHARE), v3.V3(cluster, head, share=SHARE)
    opened, file, stop, answers = newer.open(name), older.lookup(name), Event(), set()

    def contend():
        while not stop.wait(0.01):
            answers.add(newer.lock(opened, 0, 10))
            try:
                older.write(file, b"rival")
                answers.add("written")
            except Refused as error:
                answers.add(error.status.name)

    with ThreadPoolExecutor(1) as pool:
        contending = pool.submit(contend)
        try:
            yield answers
        finally:
            stop.set()
        contending.result()
    newer.close(opened)


@needs_them
@pytest.mark.parametrize("fault", ["kill", "move", pytest.param("freeze", marks=pytest.mark.full)])
def test_a_writer_with_a_lock_only_pauses_and_no_rival_gets_in(cluster, name, fault):
    victim = cluster.metadata_server()
    survivor, third = cluster.others(victim)
    file = connect(cluster, victim).open_persistent(name)
    file.write(b"0123456789")
    file.lock(0, 10)
    other = connect(cluster, third).open(name)
    with rival(cluster, third, name) as answers:
        wait_until(lambda: answers, "the rival has begun")
        file.start_write(b"in flight", 10)
        began = time.monotonic()
        if fault == "move":
            cluster.lernas("address", "move", victim.vip, survivor)
        else:
            getattr(cluster, fault)(victim)
        file.client.disconnect()
        for _ in range(2):  # the first may wait until Samba has given the head up
            with refused("LOCK_NOT_GRANTED"):
                other.lock(5, 1)
            with refused("FILE_LOCK_CONFLICT"):
                other.write(b"rival")
        again = come_back(cluster, victim, file)
        again.write(b"in flight", 10)
        print(f"{fault}: a pause of {time.monotonic() - began:.1f} s")
        with other, refused("LOCK_NOT_GRANTED"):
            other.lock(5, 1)
    assert answers <= {"DENIED", "GRACE", "DELAY"} and "DENIED" in answers
    assert again.read() == b"0123456789in flight"
    again.unlock(0, 10)
    nfs = v4.V4(cluster, third, share=SHARE)
    opened = nfs.open(name)
    assert nfs.lock(opened, 0, 10) == "GRANTED"
    nfs.close(opened)
    again.close()


@needs_them
def test_a_share_mode_and_a_lease_bind_nfs_while_their_head_is_gone(cluster, name):
    victim, _, third = cluster.heads
    client, nfs = connect(cluster, victim), v4.V4(cluster, third, share=SHARE)
    alone = client.open_persistent(f"{name}-alone", share=SHARE_NONE)
    cached = client.open_persistent(f"{name}-cached", lease=CACHE_ALL)
    shared = client.open_persistent(f"{name}-shared", share=SHARE_READ)
    folder = client.open_persistent(f"{name}-folder", access=READ, options=DIRECTORY)
    assert cached.lease == CACHE_READS
    cluster.kill(victim)
    wait_until(lambda: refusal(nfs.open, alone.path, v4.READ) == "GRACE", "the head's locks are pinned")
    for file in cached, shared:
        assert refusal(nfs.open, file.path, v4.WRITE) == "GRACE"
        nfs.close(nfs.open(file.path, v4.READ))

    alone = come_back(cluster, victim, alone)
    cached, shared, folder = map(alone.client.reconnect_persistent, (cached, shared, folder))
    assert refusal(nfs.open, alone.path, v4.READ) == "SHARE_DENIED"
    assert list(folder.names()) == []
    # It may have missed a change, so it is told to forget what it has read.
    assert cached.lease == CACHE_READS
    cached.await_break()
    assert cached.lease == CACHE_NOTHING
    for file in alone, cached, shared, folder:
        file.close()
    nfs.close(nfs.open(alone.path))


@needs_them
def test_a_handle_whose_pin_an_administrator_has_broken_does_not_come_back(cluster, name):
    head = cluster.heads[0]
    file = connect(cluster, head).open_persistent(name, share=SHARE_NONE, lease=CACHE_NOTHING)
    file.client.disconnect()
    pin, = wait_until(lambda: [lock for lock in json.loads(cluster.lernas("lock", "list", "--json").stdout)
                               if lock["kind"] == "pin" and name in lock["path"]], "it is pinned")
    cluster.lernas("lock", "break", pin["id"])
    nfs = v4.V4(cluster, head, share=SHARE)
    nfs.close(nfs.open(name))
    with refused("OBJECT_NAME_NOT_FOUND"):
        connect(cluster, head, file.client).reconnect_persistent(file)
