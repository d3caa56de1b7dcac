"""The finer points of locks and share modes. test_matrix.py has the plain conflicts."""
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import wait_until
from nfs import v4
from nfs.v3 import V3, Nlm
from smb.windows import (OVERWRITE, READ, READ_ATTRIBUTES, SHARE_NONE, SHARE_READ, SHARE_WRITE, WRITE,
                         refused)


@pytest.fixture(params=["same head", "another head"])
def there(request, lab):
    """The head of the rival. The SMB client is on the first."""
    return lab.heads[0 if request.param == "same head" else 1]


@pytest.fixture
def client(lab, windows):
    return windows(lab.heads[0])


@pytest.fixture
def path(client, directory):
    with client.open(f"{directory}/file") as file:
        file.write(b"x" * 100)
    return f"{directory}/file"


def test_a_lock_that_waits_is_granted_when_nfs_lets_go(lab, client, there, directory, path):
    nfs4 = v4.V4(lab, there, directory)
    opened = nfs4.open("file")
    with client.open(path) as rival, ThreadPoolExecutor(1) as pool:
        assert nfs4.lock(opened, 10, 10) == "GRANTED"
        waiting = pool.submit(rival.lock, 10, 10, wait=True)
        nfs4.unlock(opened, 10, 10)
        waiting.result()
    nfs4.close(opened)


def test_locks_that_lie_on_top_of_each_other_bind_nfs_until_each_is_released(lab, client, directory, path):
    nlm, handle = Nlm(lab, lab.heads[1]), V3(lab, lab.heads[1], directory).lookup("file")

    def free(shared):
        offsets = [at for at in (0, 10, 20) if nlm.lock(handle, at, 10, shared=shared) == "GRANTED"]
        nlm.unlock(handle)
        return offsets
    with client.open(path) as holder:
        holder.lock(0, 20)
        holder.lock(10, 20, exclusive=False)
        assert free(shared=True) == [20]
        holder.unlock(0, 20)
        assert (free(shared=True), free(shared=False)) == ([0, 10, 20], [0])
    assert free(shared=False) == [0, 10, 20]


def test_a_shared_lock_lasts_until_the_last_handle_of_a_client_lets_go(lab, client, directory, path):
    nfs4 = v4.V4(lab, lab.heads[1], directory)
    opened = nfs4.open("file")
    with client.open(path) as second:
        with client.open(path) as first:
            first.lock(0, 10, exclusive=False)
            second.lock(0, 10, exclusive=False)
        assert nfs4.lock(opened, 0, 10) == "DENIED"
    assert nfs4.lock(opened, 0, 10) == "GRANTED"
    nfs4.unlock(opened, 0, 10)
    nfs4.close(opened)


def test_a_handle_that_was_the_only_one_meets_a_later_lock_and_its_own(pair, path):
    with pair[0].open(path) as first:
        first.write(b"alone")
        with pair[1].open(path) as second:
            second.lock(0, 1)
            with refused("FILE_LOCK_CONFLICT"):
                first.write(b"late")
    with pair[0].open(path) as only:
        only.lock(0, 1, exclusive=False)
        with refused("FILE_LOCK_CONFLICT"):
            only.write(b"shared")


def test_an_open_that_uses_no_data_denies_nothing(lab, client, directory, path):
    nfs4 = v4.V4(lab, lab.heads[1], directory)
    with client.open(path, READ_ATTRIBUTES, SHARE_NONE):
        nfs4.close(nfs4.open("file", deny=v4.BOTH))


def test_an_nfs_share_mode_binds_smb_and_nothing_is_truncated(lab, client, there, directory, path):
    nfs4 = v4.V4(lab, there, directory)
    opened = nfs4.open("file", v4.READ, deny=v4.WRITE)
    for access, share in (WRITE, SHARE_READ), (READ, SHARE_WRITE):
        with refused("SHARING_VIOLATION"):
            client.open(path, access, share)
    with refused("SHARING_VIOLATION"):
        client.open(path, disposition=OVERWRITE)
    with client.open(path, READ) as file:
        assert file.read() == b"x" * 100
    nfs4.close(opened)


def test_an_overwrite_that_would_deny_an_nfs_reader_truncates_nothing(lab, client, directory, path):
    nfs4 = v4.V4(lab, lab.heads[1], directory)
    opened = nfs4.open("file", v4.READ)
    with refused("SHARING_VIOLATION"):
        client.open(path, WRITE, SHARE_NONE, OVERWRITE)
    assert nfs4.read(opened) == b"x" * 100
    nfs4.close(opened)


def test_a_client_that_vanishes_holds_nothing(client, windows, there, path):
    client.open(path, share=SHARE_NONE).lock(0, 100)
    rival = windows(there)
    assert not rival.can_take(path)
    client.disconnect()
    wait_until(lambda: rival.can_take(path), "the rival gets the file")
