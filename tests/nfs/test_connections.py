"""Many clients at one service address."""
import contextlib
import json
import resource
import socket

import pytest

from harness import wait_until
from nfs.rpc import u32

NULL_CALL = u32(1 << 31 | 40, 1, 0, 2, 100003, 3, 0, 0, 0, 0, 0)
NULL_REPLY = u32(1 << 31 | 24, 1, 1, 0, 0, 0, 0)


@pytest.fixture
def connect():
    """connect(lab, address, count) gives so many connections, each of which has been answered."""
    def many(lab, address, count):
        links = []
        with lab.client_network():
            for _ in range(count):
                links.append(link := stack.enter_context(socket.create_connection((address, 2049), 60)))
                link.sendall(NULL_CALL)
                assert link.recv(64) == NULL_REPLY, f"connection {len(links)} was closed"
        return links

    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (limits[1], limits[1]))
    with contextlib.ExitStack() as stack:
        yield many
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def listed_connections(lab, head):
    return sum(client["connections"] for client in json.loads(lab.lernas("client", "list", "--json").stdout)
               if (client["protocol"], client["head"]) == ("nfs", head.name))


def test_an_address_takes_more_than_ten_thousand_connections(lab, connect):
    connect(lab, lab.heads[1].vip, 10100)
    wait_until(lambda: listed_connections(lab, lab.heads[1]) >= 10100, "another head lists them all")


@pytest.mark.full
def test_the_most_connections_all_hear_of_a_lost_head_and_come_back(lab, connect):
    head, count = lab.heads[1], 16000
    links = connect(lab, head.vip, count)
    wait_until(lambda: listed_connections(lab, head) >= count, "another head lists them all")
    lab.kill(head)
    for link in links:
        with link, pytest.raises(ConnectionResetError):
            link.recv(1)
    connect(lab, head.vip, count)
    assert [each["state"] for each in lab.status()["heads"] if each["name"] != head.name] == ["stable"] * 2
