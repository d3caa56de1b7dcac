"""Locks and share modes conflict as on one Windows server, whatever the protocol and the head."""
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import wait_until
from nfs import v4
from nfs.status import refusal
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


def test_an_smb_lock_binds_smb(client, windows, there, path):
    with client.open(path) as holder, windows(there).open(path) as rival:
        holder.lock(10, 10)
        with refused("LOCK_NOT_GRANTED"):
            rival.lock(19, 5, exclusive=False)
        with refused("FILE_LOCK_CONFLICT"):
            rival.write(b"y", 10)
        rival.lock(20, 5)
        holder.unlock(10, 10)
        rival.lock(10, 10)


def test_an_smb_lock_binds_nfs_locks(lab, client, there, directory, path):
    nfs4, nlm = v4.V4(lab, there, directory), Nlm(lab, there)
    opened, handle = nfs4.open("file"), V3(lab, there, directory).lookup("file")
    with client.open(path) as holder:
        holder.lock(10, 10)
        holder.lock(50, 10, exclusive=False)
        assert nfs4.lock(opened, 19, 5, shared=True) == nlm.lock(handle, 19, 5, shared=True) == "DENIED"
        assert nfs4.lock(opened, 50, 1) == "DENIED"
        assert nfs4.lock(opened, 20, 40, shared=True) == "GRANTED"
    assert nfs4.lock(opened) == "GRANTED"
    nfs4.unlock(opened)
    nfs4.close(opened)


def test_an_nfs_lock_binds_smb_locks_reads_and_writes(lab, client, there, directory, path):
    nfs4 = v4.V4(lab, there, directory)
    opened = nfs4.open("file")
    with client.open(path) as rival, ThreadPoolExecutor(1) as pool:
        assert rival.read(10, 10) == b"x" * 10
        assert nfs4.lock(opened, 10, 10) == "GRANTED"
        with refused("LOCK_NOT_GRANTED"):
            rival.lock(0, 11)
        with refused("FILE_LOCK_CONFLICT"):
            rival.write(b"y", 19)
        with refused("FILE_LOCK_CONFLICT"):
            rival.read(10, 10)
        rival.write(b"y", 20)
        waiting = pool.submit(rival.lock, 10, 10, wait=True)
        nfs4.unlock(opened, 10, 10)
        waiting.result()
    nfs4.close(opened)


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


def test_an_smb_share_mode_binds_smb_and_nfs(lab, client, windows, there, directory, path):
    rival, nfs4 = windows(there), v4.V4(lab, there, directory)
    with client.open(path, READ, SHARE_READ):
        with refused("SHARING_VIOLATION"):
            rival.open(path, WRITE)
        assert refusal(nfs4.open, "file", v4.WRITE) == "SHARE_DENIED"
        assert refusal(nfs4.open, "file", v4.READ, deny=v4.READ) == "SHARE_DENIED"
        nfs4.close(nfs4.open("file", v4.READ))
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
