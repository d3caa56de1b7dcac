"""Where service addresses are, and when."""
import re
import socket
import struct
import subprocess
import time
from pathlib import Path

import pytest

from appliance.asking import addresses_on, refusal
from harness import wait_until

SPARE = "198.18.0.150"


def test_a_moved_address_is_on_one_head_and_its_idle_clients_are_reset(lab):
    home, away = lab.heads[:2]
    with lab.client_network():
        idle = [socket.create_connection((home.vip, port), timeout=20) for port in (2049, 445)]
    lab.lernas("address", "move", home.vip, away)
    assert [head for head in lab.heads if home.vip in addresses_on(lab, head)] == [away]
    for connection in idle:
        with connection:
            try:
                assert connection.recv(1) == b""
            except ConnectionResetError:
                pass
    assert lab.holder(home.vip) == away


def test_a_client_that_never_heard_its_connection_end_is_told_by_the_next_head(lab):
    home, away = lab.heads[:2]
    with lab.client_network():
        waiting = socket.create_connection((home.vip, 445), timeout=20)
    ends = "sport = :445", f"dport = :{waiting.getsockname()[1]}"

    def server(state):
        return lab.run(home, "ss", "-Htnp", "state", state, *ends).stdout

    def own_smbd():
        """The one that listens has the socket too, for a moment."""
        found = set(re.findall(r"pid=(\d+)", server("established")))
        return found - set(re.findall(r"pid=(\d+)", lab.run(home, "ss", "-Hltnp", ends[0]).stdout))
    smbd = wait_until(own_smbd, "the connection has an smbd").pop()
    lab.run(home, "nft", "add table ip mute; add chain ip mute out { type filter hook output priority 0; };"
                         "add rule ip mute out tcp sport 445 drop")
    try:
        lab.run(home, "kill", "-KILL", smbd)
        wait_until(lambda: server("fin-wait-1"), "the end is on its way")
        lab.lernas("address", "move", home.vip, away)
        with waiting:
            assert waiting.recv(1) == b""
    finally:
        lab.run(home, "nft", "delete table ip mute")


def test_a_drained_head_holds_nothing_until_it_is_resumed(lab):
    head = lab.metadata_server()
    lab.drain(head)
    assert head not in lab.holders().values() and lab.metadata_server() != head
    assert head.vip not in addresses_on(lab, head)
    assert "it is drained" in refusal(lab, "address", "move", head.vip, head)
    assert lab.smb(head).stat("/")
    lab.resume(head)
    assert lab.holder(head.vip) == head


def test_a_frozen_head_s_address_lapses_in_its_kernel(lab):
    head = lab.heads[2]
    inside = subprocess.Popen([lab.program, "lab", "exec", head.name, "--", "sh", "-c", "echo; exec cat"],
                              env=lab.environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    inside.stdout.readline()
    with Path(f"/proc/{inside.pid}/ns/net").open() as netns:
        inside.communicate()
        look = ["nsenter", f"--net=/proc/self/fd/{netns.fileno()}", "ip", "-j", "address"]

        def is_there():
            return f'"{head.vip}"' in subprocess.check_output(look, pass_fds=[netns.fileno()], text=True)
        assert is_there()
        lab.freeze(head)
        wait_until(lambda: not is_there(), "the address has lapsed")
    lab.thaw(head)
    assert lab.holder(head.vip) == head


def test_an_address_is_added_and_removed_while_the_others_serve(admin):
    bystander = admin.smb("head2")
    admin.lernas("address", "add", SPARE, "--home", "head2")
    assert "/data" in admin.run("client", "showmount", "-e", SPARE).stdout
    admin.lernas("address", "remove", SPARE)
    assert SPARE not in addresses_on(admin, "head2")
    assert admin.heads[1].vip in addresses_on(admin, "head2") and bystander.stat("/")


def test_an_address_that_could_not_work_is_refused(lab):
    for address, reason in [("198.18.0.12", "fixed address of head2"), ("198.18.0.101", "exists already"),
                            ("192.0.2.1", "none of this head's networks"), ("nas", "not an IPv4 address")]:
        assert reason in refusal(lab, "address", "add", address)


def test_nfs_connections_end_in_the_heads_own_namespace(lab):
    head = lab.heads[0]
    lab.nfs(head).listdir("/")
    assert "ganesha.nfsd" in lab.run(head, "ss", "-Htnp", "state", "established", "sport = :2049").stdout


def test_a_client_that_comes_while_its_nfs_server_restarts_is_not_refused(lab):
    head = lab.heads[0]
    null_call = struct.pack(">11I", 1 << 31 | 40, 7, 0, 2, 100003, 3, 0, 0, 0, 0, 0)
    lab.run(head, "sh", "-c", "server=$(pidof ganesha.nfsd) && kill -KILL $server")
    with lab.client_network(), socket.create_connection((head.vip, 2049), timeout=20) as connection:
        connection.sendall(null_call)
        assert struct.unpack(">7I", connection.recv(28, socket.MSG_WAITALL))[1:] == (7, 1, 0, 0, 0, 0)


@pytest.mark.full
def test_an_address_moves_between_heads_that_have_long_been_idle(lab):
    """Idle heads report so seldom that their view of the membership is too old to raise an address on."""
    for home, away in zip(lab.heads, lab.heads[1:]):
        time.sleep(7.5)
        lab.lernas("address", "move", home.vip, away)
        assert home.vip in addresses_on(lab, away)
