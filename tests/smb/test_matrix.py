"""Locks, opens and leases conflict as on one Windows server: protocol by protocol, on one head and two."""
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import wait_until
from smb.parties import BOTH, READ, WRITE, Fuse, Nfs3, Nfs4, Smb, fuse_mount
from smb.windows import CACHE_ALL, CACHE_NOTHING, CACHE_READS, CACHE_WRITES

PROTOCOLS = ["smb", "nfs4", "nfs3", "fuse"]
WITH_SHARE_MODES = ["smb", "nfs4"]
HERE = 0

pytestmark = pytest.mark.parametrize("there", [HERE, 1], ids=["same head", "another head"])


@pytest.fixture(scope="module")
def mounts(shared_lab):
    first, second = (fuse_mount(shared_lab, head) for head in shared_lab.heads[:2])
    with first as here, second as there:
        yield here, there


@pytest.fixture
def path(nfs, directory):
    nfs.write_file(f"{directory}/file", b"x" * 100)
    return f"{directory}/file"


@pytest.fixture
def party(lab, windows, mounts, path):
    def make(protocol, number):
        head = lab.heads[number]
        if protocol == "smb":
            return Smb(windows(head), path)
        if protocol == "fuse":
            return Fuse(mounts[number] + path)
        return (Nfs4 if protocol == "nfs4" else Nfs3)(lab, head, path)
    return make


def can_lock(rival, *range, **options):
    if answer := rival.lock(*range, **options):
        rival.unlock(*range)
    return answer


def can_open(rival, *mode):
    if answer := rival.open(*mode):
        rival.close()
    return answer


@pytest.mark.parametrize("holding", PROTOCOLS)
def test_a_lock_binds_every_lock_and_where_windows_is_a_party_reads_and_writes(party, there, holding):
    holder = party(holding, HERE)
    assert holder.open()
    for protocol in PROTOCOLS:
        rival = party(protocol, there)
        assert rival.open() and holder.lock(10, 10) and holder.lock(30, 10, shared=True), protocol
        advisory = "smb" not in (holding, protocol)
        for offset in 9, 19, 20, 30:
            exclusive, shared = offset in (9, 20), offset != 19
            assert [can_lock(rival, offset, 1), can_lock(rival, offset, 1, shared=True)] == [
                exclusive, shared], (protocol, offset)
            assert rival.write(offset) == (exclusive or advisory), (protocol, offset)
            # FUSE cannot tell a program's read from the kernel's reading ahead.
            assert rival.read(offset) == (shared or advisory or protocol == "fuse"), (protocol, offset)
        holder.unlock(10, 10)
        holder.unlock(30, 10)
        assert can_lock(rival, 0, 100), protocol
        rival.close()
    holder.close()


@pytest.mark.parametrize("holding", WITH_SHARE_MODES)
def test_a_share_mode_refuses_what_it_denies_and_no_more(party, there, holding):
    holder = party(holding, HERE)
    for protocol in PROTOCOLS:
        rival = party(protocol, there)
        for deny in 0, READ, WRITE, BOTH:
            assert holder.open(READ, deny)
            assert [can_open(rival, access) for access in (READ, WRITE)] == [
                not deny & READ, not deny & WRITE], (protocol, deny)
            holder.close()
            if protocol == "fuse":  # the kernel tells it of a close in the background
                wait_until(lambda: can_open(holder, READ, BOTH), "the file is free")


@pytest.mark.parametrize("holding", [*WITH_SHARE_MODES, "fuse"])
def test_an_open_refuses_a_share_mode_that_would_deny_it(party, there, holding):
    holder = party(holding, HERE)
    for protocol in WITH_SHARE_MODES:
        rival = party(protocol, there)
        for access in READ, WRITE:
            assert holder.open(access)
            assert [can_open(rival, READ, deny) for deny in (READ, WRITE)] == [
                access != READ, access != WRITE], (protocol, access)
            holder.close()
            # The kernel tells FUSE of a close in the background.
            wait_until(lambda: can_open(rival, READ, BOTH), "the file is free")


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_reader_waits_until_the_lease_holder_has_written_what_it_cached(lab, windows, party, path, there,
                                                                          protocol):
    rival = party(protocol, there)
    with windows(lab.heads[HERE]).open(path, lease=CACHE_ALL) as cached, ThreadPoolExecutor(1) as pool:
        assert cached.lease == CACHE_ALL
        reading = pool.submit(lambda: rival.open(READ) and rival.read(0))
        assert cached.await_break() & (CACHE_READS | CACHE_WRITES) == CACHE_READS
        cached.write(b"was cached")
        assert not reading.done()
        cached.acknowledge_break()
        assert reading.result()
    rival.close()


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_write_ends_a_lease_to_read(lab, windows, party, path, there, protocol):
    rival = party(protocol, there)
    with windows(lab.heads[HERE]).open(path, lease=CACHE_READS) as cached:
        assert cached.lease == CACHE_READS
        assert rival.open() and rival.write(0)
        assert cached.await_break() == CACHE_NOTHING
        assert cached.read(2) == b"yx"
    rival.close()
