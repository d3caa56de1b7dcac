"""What an NFS client keeps when its service address moves."""
import os

import pytest

from harness import DEBIAN, wait_until
from nfs import v3, v4
from nfs.lockers import locker
from nfs.rpc import Refused
from nfs.status import refusal
from nfs.v3 import V3
from nfs.v4 import V4

full = pytest.mark.full


def move(lab, head):
    lab.lernas("address", "move", head.vip, lab.others(head)[0])


def power_off(lab, head):
    lab.kill(head)
    wait_until(lambda: lab.holder(head.vip) in lab.live_heads(), f"{head.vip} has moved")


def assert_kept_out(rival):
    assert rival.lock() in ("DENIED", "GRACE")


def wait_for_lock(rival):
    wait_until(lambda: rival.lock() == "GRANTED", "the rival has the lock", timeout=90)
    rival.unlock()


def test_handles_and_cookies_work_on_a_head_that_never_saw_them(lab, directory):
    head = lab.heads[0]
    client = V3(lab, head, directory)
    files = {name: client.create(name) for name in map(str, range(100))}
    client.write(files["0"], b"contents")
    first_page, _ = client.readdir(size=1024)
    move(lab, head)
    client.reconnect()
    assert client.read(files["0"]) == b"contents"
    rest = list(client.names(cookie=first_page[-1][1]))
    assert rest and sorted([name for name, _ in first_page] + rest) == sorted([".", "..", *files])


def test_unstable_data_lost_with_a_head_is_asked_for_again(lab, directory):
    head, data = lab.heads[0], os.urandom(300_000)
    client = V3(lab, head, directory)
    file = client.create("file")
    verifier = client.write(file, data, stable=v3.UNSTABLE)
    power_off(lab, head)
    client.reconnect()
    assert client.commit(file) != verifier
    assert client.write(file, data, stable=v3.UNSTABLE) == client.commit(file)
    assert V3(lab, lab.heads[1], directory).read(file) == data


def test_an_address_that_comes_back_resets_the_old_connection(lab, directory):
    head = lab.heads[0]
    client = V3(lab, head, directory)
    move(lab, head)
    lab.lernas("address", "move", head.vip, head)
    with pytest.raises(ConnectionError):
        client.getattr(client.top)
    client.reconnect()
    assert client.getattr(client.top).type == v3.DIRECTORY


@pytest.mark.parametrize("protocol, fault", [
    ("4.2", move), pytest.param("4.1", power_off, marks=full), pytest.param("4.0", move, marks=full),
    pytest.param("nlm", move, marks=full), pytest.param("nlm", power_off, marks=full)])
def test_a_holder_keeps_its_lock_and_a_rival_never_gets_in(lab, directory, protocol, fault):
    head = lab.heads[0]
    holder, rival = locker(protocol, lab, head, directory), locker("4.2", lab, lab.heads[2], directory)
    assert holder.lock() == "GRANTED"
    fault(lab, head)
    assert_kept_out(rival)
    assert_kept_out(locker("nlm", lab, head, directory))
    assert holder.reclaim() == "GRANTED"
    assert_kept_out(rival)
    holder.unlock()
    wait_for_lock(rival)


def test_only_the_locked_file_waits_for_a_reclaim(lab, directory):
    head = lab.heads[0]
    holder, bystander = locker("4.2", lab, head, directory), V4(lab, lab.heads[2], directory)
    assert holder.lock(0, 10) == "GRANTED"
    move(lab, head)

    for client in (bystander, V4(lab, head, directory)):
        other = client.open("other", mode=0o666)
        assert client.lock(other) == "GRANTED"
        client.unlock(other)
        client.close(other)
        client.remove("other")
        assert client.lock(client.open("file"), 100, 10) == "GRACE"
    assert holder.reclaim(0, 10) == "GRANTED"
    holder.unlock()


def test_a_lock_survives_a_second_move_before_its_holder_has_noticed_the_first(lab, directory):
    head = lab.heads[0]
    holder, rival = locker("4.2", lab, head, directory), locker("4.2", lab, lab.heads[2], directory)
    assert holder.lock() == "GRANTED"
    move(lab, head)
    lab.lernas("address", "move", head.vip, head)
    assert_kept_out(rival)
    assert holder.reclaim() == "GRANTED"
    assert_kept_out(rival)
    holder.unlock()


def test_a_share_mode_follows_its_address(lab, directory):
    head = lab.heads[0]
    holder, rival = V4(lab, head, directory), V4(lab, lab.heads[2], directory)
    held = holder.open("file", deny=v4.WRITE, mode=0o666)
    move(lab, head)
    assert refusal(rival.open, "file") in ("GRACE", "SHARE_DENIED")
    holder.come_back()
    held = holder.reclaim(held, deny=v4.WRITE)
    holder.finish_reclaim()
    assert refusal(rival.open, "file") in ("GRACE", "SHARE_DENIED")
    holder.close(held)


@full
@pytest.mark.parametrize("protocol", ["4.2", "nlm"])
def test_a_holder_that_comes_too_late_is_told_that_its_lock_is_lost(lab, directory, protocol):
    head = lab.heads[0]
    holder, rival = locker(protocol, lab, head, directory), locker("nlm", lab, lab.heads[2], directory)
    assert holder.lock() == "GRANTED"
    move(lab, head)
    wait_for_lock(rival)
    assert holder.reclaim() == "DENIED"


@full
def test_a_client_whose_lease_ran_out_cannot_reclaim_after_a_move(lab, directory):
    head = lab.heads[0]
    holder, rival = locker("4.2", lab, head, directory), locker("nlm", lab, lab.heads[2], directory)
    assert holder.lock() == "GRANTED"
    wait_for_lock(rival)
    move(lab, head)
    if DEBIAN < 13:
        with pytest.raises(Refused, match="NO_GRACE"):
            holder.reclaim()
    else:
        # From Ganesha 6 on, the FSAL alone judges a reclaim. It lets the open pass, and not the lock.
        assert holder.reclaim() == "DENIED"
    wait_for_lock(rival)
