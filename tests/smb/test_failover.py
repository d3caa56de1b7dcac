"""What SMB clients keep, and what they let go of, when a head is lost or an address moves."""
import socket
import struct
import time

import pytest
from impacket import smb3structs as smb2

from harness import wait_until
from harness.writers import Writers, fault
from smb.windows import SHARE_NONE, WRITE_THROUGH


@pytest.fixture
def lazy_share(lab):
    lab.lernas("share", "create", "lazy", "--sync-on-write", "no")
    yield "lazy"
    lab.lernas("share", "delete", "lazy", "--yes")


def test_a_power_off_keeps_stable_writes_and_frees_only_its_own_locks(lab, windows, directory, lazy_share):
    victim, survivor, third = lab.heads
    unclosed = windows(victim).open(f"{directory}/unclosed", share=SHARE_NONE)
    unclosed.lock(0, 100)
    unclosed.write(b"stable")
    lazy = windows(victim, share=lazy_share)
    with lazy.open("closed") as file:
        file.write(b"stable")
    flushed = lazy.open("flushed")
    flushed.write(b"stable")
    flushed.flush()
    lazy.open("through", options=WRITE_THROUGH).write(b"stable")

    with windows(survivor).open(f"{directory}/held") as held:
        held.lock(0, 100)
        lab.kill(victim)
        rival, lazy = windows(third), windows(third, share=lazy_share)
        for client, path in [(rival, f"{directory}/unclosed"), (lazy, "closed"), (lazy, "flushed"),
                             (lazy, "through")]:
            wait_until(lambda: client.can_take(path), f"{path} is free")
            with client.open(path) as file:
                assert file.read() == b"stable"
        assert not rival.can_take(f"{directory}/held")
        held.write(b"goes on")


def test_a_client_whose_address_moves_finds_its_files_free_and_whole(lab, windows, directory):
    old, new = lab.heads[:2]
    windows(old).open(f"{directory}/file", share=SHARE_NONE).write(b"never closed")
    lab.lernas("address", "move", old.vip, new)
    again = windows(old)
    wait_until(lambda: again.can_take(f"{directory}/file"), "the old head has closed the file", timeout=20)
    with again.open(f"{directory}/file") as file:
        assert file.read() == b"never closed"


def test_a_connection_to_a_lost_head_is_closed_without_a_reset(lab):
    victim = lab.heads[0]
    with lab.client_network():
        busy, idle = (socket.create_connection((victim.vip, 445), timeout=60) for _ in range(2))
    # Time for the other heads to hear of them.
    time.sleep(1)
    with busy, idle:
        lab.kill(victim)
        busy.sendall(bytes(16 << 20))
        assert busy.recv(1) == idle.recv(1) == b""


@pytest.mark.full
def test_five_losses_in_a_row_leave_no_head_banned(lab, directory):
    writers = Writers(lab, directory, [("smb", head) for head in lab.heads])
    for kind, head in zip(["kill", "cut", "freeze", "kill", "cut"], lab.heads * 2):
        with fault(lab, kind, head):
            writers.await_progress()
        writers.await_progress()
        assert "BANNED" not in lab.run(head, "ctdb", "status").stdout
    writers.stop()
    lab.check()


@pytest.mark.parametrize("share", ["IPC$", None])
def test_further_channels_are_offered_only_to_the_address_that_a_client_came_to(lab, windows, share):
    def offered():
        answer = client.request(smb2.SMB2_IOCTL, struct.pack(
            "<H2xI16s20xII4xx", 57, smb2.FSCTL_QUERY_NETWORK_INTERFACE_INFO, b"\xff" * 16, 4096, 1))
        entries = answer[-struct.unpack_from("<I", answer, 36)[0]:]
        return [socket.inet_ntoa(entries[start + 28:start + 32]) for start in range(0, len(entries), 152)]
    client = windows(lab.heads[0], share=share)
    assert offered() == [lab.heads[0].vip]
    lab.lernas("share", "set", lab.share, "--comment", f"smb.conf is read again for {share}")
    assert offered() == [lab.heads[0].vip]
