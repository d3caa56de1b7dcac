"""What a client may cache, and what it gets back after its connection has dropped."""
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import wait_until
from nfs import v4
from nfs.status import refusal
from smb.windows import (BATCH_OPLOCK, CACHE_ALL, CACHE_HANDLE, CACHE_NOTHING, CACHE_READS, CACHE_WRITES,
                         NO_OPLOCK, READ, READ_ATTRIBUTES, READ_OPLOCK, SHARE_NONE, SHARE_READ, refused)

DURABLE = {"lease": CACHE_ALL, "DHnQ": bytes(16)}


@pytest.fixture
def path(directory):
    return f"{directory}/file"


@pytest.fixture
def background():
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit


def give_up(file):
    """Follows the server's breaks until nothing is left. The last, of reads alone, takes no answer."""
    while had := file.lease:
        file.await_break()
        if had != CACHE_READS:
            file.acknowledge_break()


def test_nfs_reads_what_the_holder_of_an_oplock_had_cached_and_a_write_ends_it(pair, nfs, path, background):
    with pair[0].open(path, oplock=BATCH_OPLOCK) as file:
        assert file.oplock == BATCH_OPLOCK
        reading = background(nfs.read_file, path)
        assert file.await_break() == READ_OPLOCK
        file.write(b"was cached")
        file.acknowledge_break()
        assert reading.result() == b"was cached"
        nfs.write_file(path, b"from NFS")
        assert file.await_break() == NO_OPLOCK


def test_an_nfs_write_lands_after_what_was_cached_under_a_lease(pair, nfs, path, background):
    with pair[0].open(path, lease=CACHE_ALL) as file:
        writing = background(nfs.write_file, path, b"later")
        file.await_break()
        file.write(b"earlier, and cached")
        file.acknowledge_break()
        give_up(file)
        writing.result()
        assert file.read() == b"later"


@pytest.mark.parametrize("change", [lambda nfs, path: nfs.unlink(path),
                                    lambda nfs, path: nfs.truncate(path, 1),
                                    lambda nfs, path: nfs.rename(path, path + "-moved")],
                         ids=["remove", "truncate", "rename"])
def test_a_change_over_nfs_ends_even_the_lease_of_an_open_for_attributes(pair, nfs, path, background, change):
    nfs.write_file(path, b"data")
    with pair[0].open(path, READ_ATTRIBUTES, lease=CACHE_READS | CACHE_HANDLE) as file:
        assert file.lease == CACHE_READS | CACHE_HANDLE
        changing = background(change, nfs, path)
        give_up(file)
        changing.result()


def test_a_handle_that_is_only_cached_does_not_keep_nfs_out(lab, pair, directory, path, background):
    nfs4 = v4.V4(lab, lab.heads[1], directory)
    pair[0].open(path).close()
    cached = pair[0].open(path, READ, SHARE_NONE, lease=CACHE_READS | CACHE_HANDLE)
    opening = background(nfs4.open, "file", v4.READ)
    assert not cached.await_break() & CACHE_HANDLE
    cached.close()
    nfs4.close(opening.result())


def test_no_client_may_cache_a_file_that_nfs_has_locked(lab, pair, directory, path):
    nfs4 = v4.V4(lab, lab.heads[1], directory)
    opened = nfs4.open("file", mode=0o666)
    assert nfs4.lock(opened, 0, 1) == "GRANTED"
    with pair[0].open(path, lease=CACHE_ALL) as file:
        assert file.lease == CACHE_NOTHING
    with pair[0].open(path, oplock=BATCH_OPLOCK) as file:
        assert file.oplock == NO_OPLOCK
    nfs4.unlock(opened, 0, 1)
    nfs4.close(opened)


@pytest.mark.parametrize("length", [1, 0], ids=["a byte", "no bytes"])
def test_no_client_may_cache_a_file_that_a_client_of_another_head_has_locked(pair, path, length):
    with pair[1].open(path) as locked:
        locked.lock(0, length)
        with pair[0].open(path, lease=CACHE_ALL) as leased, pair[0].open(path, oplock=READ_OPLOCK) as other:
            assert (leased.lease, other.oplock) == (CACHE_NOTHING, NO_OPLOCK)
        locked.unlock(0, length)
        with pair[0].open(path, lease=CACHE_ALL) as leased:
            assert leased.lease & CACHE_READS


def test_a_lease_lasts_until_the_last_of_its_handles_is_closed(pair, nfs, path, background):
    first = pair[0].open(path, lease=CACHE_ALL)
    with pair[0].open(path, lease=CACHE_ALL, key=first.key) as second:
        first.close()
        reading = background(nfs.read_file, path)
        assert not second.await_break() & CACHE_WRITES
    reading.result()


def test_a_lease_still_binds_nfs_after_the_metadata_server_has_moved(lab, pair, nfs, path, background):
    with pair[0].open(path, lease=CACHE_ALL) as file:
        lab.relocate(lab.others(lab.metadata_server())[0])
        reading = background(nfs.read_file, path)
        file.await_break()
        file.write(b"was cached")
        file.acknowledge_break()
        assert reading.result() == b"was cached"


@pytest.mark.full
def test_a_client_that_never_answers_a_break_only_delays_nfs(pair, nfs, path):
    with pair[0].open(path, lease=CACHE_ALL) as file:
        file.write(b"data")
        assert nfs.read_file(path) == b"data"


def drop_and_return(lab, windows, client, head):
    client.disconnect()
    # smbd has put the handle aside when its session is no longer listed.
    wait_until(lambda: f"{client.port})" not in lab.run(head, "smbstatus", "--processes").stdout,
               "the server has noticed")
    return windows(head, guid=client.guid)


def test_a_durable_handle_comes_back_with_all_that_it_held(lab, windows, directory, path, background):
    client, nfs4 = windows(lab.heads[0]), v4.V4(lab, lab.heads[1], directory)
    file = client.open(path, share=SHARE_READ, **DURABLE)
    file.write(b"before")
    file.lock(100, 10)
    with drop_and_return(lab, windows, client, lab.heads[0]).reconnect(file) as again:
        assert again.lease == CACHE_ALL
        again.write(b" and after", 6)
        refusing = background(refusal, nfs4.open, "file", v4.WRITE)
        give_up(again)
        assert refusing.result() == "SHARE_DENIED"
        opened = nfs4.open("file", v4.READ)
        assert nfs4.read(opened, size=16) == b"before and after"
        assert nfs4.lock(opened, 100, 1, shared=True) == "DENIED"
        nfs4.close(opened)


def test_a_durable_handle_is_refused_once_nfs_has_changed_its_file(lab, windows, nfs, path):
    client = windows(lab.heads[0])
    file = client.open(path, **DURABLE)
    file.write(b"mine")
    back = drop_and_return(lab, windows, client, lab.heads[0])
    nfs.write_file(path, b"ours")
    with refused("OBJECT_NAME_NOT_FOUND"):
        back.reconnect(file)
