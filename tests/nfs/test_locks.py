"""Byte-range locks and share modes, between NFS's protocols and between heads."""
import pytest

from nfs import v4
from nfs.lockers import locker
from nfs.status import refusal
from nfs.v3 import V3
from nfs.v4 import V4
from smb.windows import SHARE_READ, Windows

on_each_head = pytest.mark.parametrize("rivals_head", [0, 1], ids=["same head", "other head"])


@on_each_head
@pytest.mark.parametrize("holding, asking", [("nlm", "4.2"), ("4.0", "nlm"), ("4.1", "4.0"), ("nlm", "nlm")])
def test_a_lock_keeps_rivals_from_its_range_and_no_more(lab, directory, holding, asking, rivals_head):
    holder = locker(holding, lab, lab.heads[0], directory)
    rival = locker(asking, lab, lab.heads[rivals_head], directory)
    assert holder.lock(100, 100) == "GRANTED"
    assert rival.lock(199, 1, shared=True) == "DENIED"
    assert rival.lock(200, 0) == "GRANTED"

    holder.unlock(120, 10)
    assert rival.lock(120, 11) == "DENIED"
    assert rival.lock(120, 10) == "GRANTED"

    assert holder.lock(0, 10, shared=True) == "GRANTED"
    assert rival.lock(0, 10, shared=True) == "GRANTED"
    assert rival.lock(0, 10) == "DENIED"
    holder.unlock()
    assert rival.lock() == "GRANTED"
    rival.unlock()


def test_a_denial_tells_the_range_held_on_another_head(lab, directory):
    holder, rival = (locker("4.2", lab, head, directory) for head in lab.heads[:2])
    assert holder.lock(100, 50) == "GRANTED"
    assert rival.lock() == "DENIED"
    assert rival.client.rival_range == (100, 50)
    holder.unlock()


@on_each_head
def test_a_share_mode_binds_other_opens_until_it_is_closed(lab, directory, rivals_head):
    holder, rival = V4(lab, lab.heads[0], directory), V4(lab, lab.heads[rivals_head], directory, minor=0)
    held = holder.open("file", deny=v4.WRITE, mode=0o666)
    holder.write(held, b"contents")
    assert refusal(rival.open, "file", truncate=True) == "SHARE_DENIED"
    assert refusal(rival.open, "file", v4.READ, deny=v4.READ) == "SHARE_DENIED"
    assert refusal(rival.write, v4.Opened(held.handle, v4.ANONYMOUS), b"x") == "LOCKED"
    assert rival.read(rival.open("file", v4.READ)) == b"contents"
    holder.close(held)
    rival.write(rival.open("file"), b"x")


def test_an_nfs_lock_stops_no_read_or_write(lab, directory):
    holder, other = locker("nlm", lab, lab.heads[0], directory), V3(lab, lab.heads[1], directory)
    assert holder.lock() == "GRANTED"
    other.write(holder.file, b"contents")
    assert other.read(holder.file) == b"contents"
    holder.unlock()


@pytest.fixture
def windows(lab):
    lab.clients.append(client := Windows(lab, lab.heads[0]))
    return client


@on_each_head
def test_an_smb_lock_stops_nfs_reads_and_writes_in_its_range(lab, directory, windows, rivals_head):
    nfs3, nfs4 = V3(lab, lab.heads[rivals_head], directory), V4(lab, lab.heads[rivals_head], directory)
    file, opened = nfs3.create("file"), nfs4.open("file")
    nfs3.write(file, b"x" * 100)
    with windows.open(f"{directory}/file") as holder:
        holder.lock(10, 10)
        holder.lock(50, 10, exclusive=False)
        assert refusal(nfs4.write, opened, b"yy", 9) == refusal(nfs4.read, opened, 19, 1) == "LOCKED"
        assert refusal(nfs3.write, file, b"y", 59) == refusal(nfs3.setattr, file, size=55) == "DELAY"
        nfs3.write(file, b"y" * 30, 20)
        assert nfs4.read(opened, 45, 10) == b"yyyyyxxxxx"
        holder.unlock(10, 10)
        nfs4.write(opened, b"yy", 9)


def test_an_smb_denial_stops_nfsv3_writes_even_after_the_metadata_server_has_moved(lab, directory, windows):
    client = V3(lab, lab.heads[1], directory)
    file = client.create("file")
    client.write(file, b"contents")
    with windows.open(f"{directory}/file", share=SHARE_READ):
        assert refusal(client.write, file, b"x") == "DELAY"
        lab.relocate(lab.others(lab.metadata_server())[0])
        assert refusal(client.write, file, b"x") == "DELAY"
        assert client.read(file) == b"contents"
    client.write(file, b"x")
