"""Heads with two cluster links of their own, beside the clients' network."""
import json
import subprocess
from pathlib import Path

import pytest

from harness import wait_until
from harness.writers import Writers, everywhere

pytestmark = pytest.mark.full

NETWORKS = {"first": "10.74.1", "second": "10.74.2"}


def in_switch(lab, *commands):
    subprocess.run(["ip", "-n", lab.netns.replace("client", "switch"), "-batch", "-"], check=True, text=True,
                   input="\n".join(commands))


def plug_in(lab, link, number, head):
    name = lab.run(head, "readlink", "/proc/self/ns/net").stdout.strip()
    process = next(path.parts[2] for path in Path("/proc").glob("[0-9]*/ns/net") if link_of(path) == name)
    in_switch(lab, f"link add {link}{number} up master {link} type veth peer name {link} netns {process}")
    lab.run(head, "sh", "-ec",
            f"ip link set {link} up; ip address add {NETWORKS[link]}.{number}/24 dev {link}")


def link_of(path):
    try:
        return str(path.readlink())
    except OSError:
        return None


def warnings(lab):
    return [warning["sentence"] for warning in lab.status()["warnings"] if "link" in warning["subject"]]


def all_serve(lab):
    status = lab.status()
    return all(head["smb"] for head in status["heads"]) and all(each["smb"] for each in status["addresses"])


@pytest.fixture(scope="module")
def linked(new_module_lab):
    lab = new_module_lab()
    for link in NETWORKS:
        in_switch(lab, f"link add {link} up type bridge")
        for number, head in enumerate(lab.heads, 1):
            plug_in(lab, link, number, head)
    for number, head in enumerate(lab.heads, 1):
        lab.lernas("head", "set", head, "--address", f"{NETWORKS['first']}.{number}", head=head)
        wait_until(lambda: all_serve(lab), "every head serves")
    for number, head in enumerate(lab.heads, 1):
        # The strictest check of sources would drop all that takes a detour.
        lab.run(head, "sysctl", *(f"net.ipv4.conf.{link}.rp_filter=1" for link in NETWORKS))
        lab.lernas("head", "link", head, "--second-address", f"{NETWORKS['second']}.{number}", head=head)
        assert len(warnings(lab)) == (number < len(lab.heads))
    wait_until(lambda: lab.run(lab.heads[0], "corosync-cfgtool", "-n",
                               check=False).stdout.count("enabled connected") == 4,
               "corosync has both links to both heads")
    lab.settle()
    return lab


def events(lab):
    return [event for event in json.loads(lab.lernas("event", "list", "--json").stdout)
            if "link" not in event["event"]]


@pytest.mark.parametrize("link", NETWORKS)
@pytest.mark.parametrize("cut, mend", [("down", "up"), ("nomaster", "master {}")], ids=["cable", "silence"])
def test_a_cut_link_moves_nothing_and_ends_no_connection(linked, link, cut, mend):
    lab, server = linked, linked.metadata_server()
    port, directory = f"{link}{lab.heads.index(server) + 1}", f"/{link}-{cut}"
    lab.nfs(server).mkdir(directory)
    writers = Writers(lab, directory, everywhere(lab))
    before, connections = events(lab), cluster_connections(lab, server)

    in_switch(lab, f"link set {port} {cut}")
    wait_until(lambda: [f"{link} link" in sentence for sentence in warnings(lab)] == [True, True],
               "it is told")
    writers.await_progress(500)
    in_switch(lab, f"link set {port} {mend.format(link)}")
    wait_until(lambda: not warnings(lab) and not any(
        lab.run(head, "ip", "route", "list", "proto", "74").stdout for head in lab.heads), "all is as it was")

    outcomes = writers.stop()
    print("longest pause:", max(outcome.longest_pause for outcome in outcomes.values()))
    assert [error for outcome in outcomes.values() for error in outcome.errors] == []
    assert events(lab) == before and cluster_connections(lab, server) == connections


def cluster_connections(lab, head):
    """Those of lernasd and of CTDB."""
    lines = lab.run(head, "ss", "--tcp", "--numeric", "--no-header", "state", "established",
                    "( sport = :7420 or sport = :4379 )").stdout.splitlines()
    assert len(lines) == 5
    return sorted(line.split()[-1] for line in lines)


def test_an_address_that_is_no_second_link_is_refused(linked):
    first, second, _ = linked.heads
    linked.lernas("head", "link", first)
    for head, address, words in ((first, f"{NETWORKS['first']}.1", "another interface"),
                                 (first, f"{NETWORKS['second']}.9", "add it first"),
                                 (first, first.address, "not in the network"),
                                 (second, f"{NETWORKS['second']}.1", "itself")):
        result = linked.lernas("head", "link", first, "--second-address", address, head=head, check=False)
        assert result.returncode == 1 and words in result.stderr
    linked.lernas("head", "link", first, "--second-address", f"{NETWORKS['second']}.1", head=first)
    wait_until(lambda: not warnings(linked) and all_serve(linked), "the link is complete again")
