"""Export rules, hosts' names and blocks decide which machines get in."""
import os
import socket

import pytest

from appliance.asking import ask, refusal
from harness import ROOT, USER_UID, USERS_GID, wait_until

CLIENT, NEIGHBOUR = "198.18.0.2", "198.18.0.3"


@pytest.fixture
def neighbour(admin):
    """A head to whose service address the clients come from NEIGHBOUR, and not from CLIENT."""
    def ip(*words):
        return admin.run("client", "ip", *words).stdout.split()
    head, route = admin.heads[2], ip("route", "get", admin.heads[2].vip)
    link = route[route.index("dev") + 1]
    ip("address", "add", f"{NEIGHBOUR}/32", "dev", link)
    ip("route", "add", head.vip, "dev", link, "src", NEIGHBOUR)
    yield head
    admin.disconnect_clients()
    ip("address", "delete", f"{NEIGHBOUR}/32", "dev", link)


@pytest.fixture
def hosts(admin):
    """A function that gives every head these further lines in /etc/hosts."""
    before = {head: admin.run(head, "cat", "/etc/hosts").stdout for head in admin.heads}

    def write(lines):
        for head, text in before.items():
            admin.run(head, "tee", "/etc/hosts", input=text + lines)
    yield write
    write("")


def works(action):
    try:
        action()
    except OSError:
        return False
    return True


def admitted(lab, head, share):
    """The protocols over which the share can be listed."""
    clients = {"nfs3": lambda: lab.nfs(head, 3, share), "nfs4": lambda: lab.nfs(head, 4, share),
               "smb": lambda: lab.smb(head, share=share)}
    return [name for name, connect in clients.items() if works(lambda: connect().listdir("/"))]


def open_ports(lab, head):
    with lab.client_network():
        return [port for port in (111, 443, 445, 2049, 20048)
                if works(lambda: socket.create_connection((head.vip, port), 10).close())]


def events(lab, head=None):
    return [row["event"] for row in ask(lab, "event", "list", head=head)]


def test_a_clone_has_the_rules_of_its_origin(admin, share, neighbour):
    admin.lernas("export", "add", share, NEIGHBOUR)
    admin.lernas("export", "add", share, "*", "--deny", "yes")
    admin.lernas("snapshot", "create", share, "then")
    admin.lernas("snapshot", "clone", share, "then", "ruled")
    assert admitted(admin, "head2", "ruled") == ["smb"] and len(admitted(admin, neighbour, "ruled")) == 3
    admin.lernas("share", "delete", "ruled", "--yes")


@pytest.mark.parametrize("version", [3, 4])
def test_the_narrowest_rule_binds_a_mounted_client_at_once(admin, share, neighbour, version):
    mine, theirs = admin.nfs("head2", version, share), admin.nfs(neighbour, version, share)
    root = admin.nfs("head2", version, share, **ROOT)
    admin.lernas("export", "add", share, "198.18.0.0/24", "--read-only", "yes")
    assert not works(lambda: mine.mkdir("/a")) and not works(lambda: theirs.mkdir("/a"))
    admin.smb("head2", share=share).mkdir("/smb")

    admin.lernas("export", "add", share, CLIENT, "--root-squash", "no")
    root.mkdir("/root")
    assert theirs.stat("/root").uid == 0 and not works(lambda: theirs.mkdir("/a"))
    assert [(row["clients"], row["access"]) for row in ask(admin, "export", "list", share)] == [
        (CLIENT, "read-write"), ("198.18.0.0/24", "read-only")]

    admin.lernas("export", "set", share, CLIENT, "--all-squash", "yes", "--anonymous-uid", 4000,
                 "--anonymous-gid", USERS_GID)
    mine.mkdir("/squashed")
    admin.lernas("export", "remove", share, CLIENT, "198.18.0.0/24")
    theirs.mkdir("/own")
    assert (mine.stat("/squashed").uid, mine.stat("/own").uid) == (4000, USER_UID)
    assert not works(lambda: root.mkdir("/nobody"))


def test_a_rule_keeps_nfs_to_one_host_and_an_undo_opens_it_again(admin, share, neighbour):
    admin.lernas("export", "add", share, NEIGHBOUR)
    admin.nfs("head2", 3, share).listdir("/")
    wait_until(lambda: ask(admin, "client", "list", "--matching", share), "the client is listed")
    trial = admin.lernas("export", "add", share, "*", "--deny", "yes", "--dry-run").stdout
    assert "cuts off 1 connected client" in trial
    admin.lernas("export", "add", share, "*", "--deny", "yes")
    generation = admin.status()["generation"]
    assert admitted(admin, "head2", share) == ["smb"]
    assert admitted(admin, neighbour, share) == ["nfs3", "nfs4", "smb"]
    listed = admin.run("client", "showmount", "-e", neighbour.vip).stdout.split()
    assert listed[listed.index(f"/{share}") + 1] in (NEIGHBOUR, f"{NEIGHBOUR}/32")
    admin.lernas("export", "remove", share, NEIGHBOUR)
    assert admitted(admin, neighbour, share) == ["smb"]
    assert "admits" in admin.lernas("config", "undo", generation).stdout
    assert admitted(admin, "head2", share) == ["nfs3", "nfs4", "smb"]


def test_a_hosts_name_means_the_same_to_nfs_and_smb(admin, share, neighbour, hosts):
    hosts(f"{NEIGHBOUR} pc.example.test\n")
    assert "cannot resolve" in refusal(admin, "share", "set", share, "--networks", "typo.example.test")
    admin.lernas("share", "set", share, "--networks", "pc.example.test")
    assert admitted(admin, neighbour, share) == ["nfs3", "nfs4", "smb"]
    assert admitted(admin, "head2", share) == []
    admin.lernas("export", "add", share, "pc.example.test", "--read-only", "yes")
    assert ask(admin, "export", "list", share)[0]["addresses"] == [NEIGHBOUR]
    assert not works(lambda: admin.nfs(neighbour, 3, share).mkdir("/a"))


@pytest.mark.full
def test_access_follows_a_name_that_moves_and_outlasts_its_name_server(admin, share, neighbour, hosts):
    hosts(f"{NEIGHBOUR} pc.example.test\n")
    admin.lernas("share", "set", share, "--networks", "pc.example.test")
    former = admin.smb(neighbour, share=share)
    file = former.open("/file", os.O_CREAT | os.O_RDWR)
    hosts(f"{CLIENT} pc.example.test\n")
    wait_until(lambda: not works(lambda: former.pwrite(file, b"x", 0)), "the former address is cut off")
    wait_until(lambda: len(admitted(admin, "head2", share)) == 3, "the new address is admitted")
    wait_until(lambda: not admitted(admin, neighbour, share), "the former address stays out")
    hosts("")
    wait_until(lambda: any("cannot be resolved" in event for event in events(admin)), "there is a warning",
               interval=1)
    assert admitted(admin, "head2", share) == ["nfs3", "nfs4", "smb"]


def test_a_block_ends_one_clients_connections_and_nobody_elses(admin, share, neighbour):
    def connected():
        return {row["client"] for row in ask(admin, "client", "list") if row["connections"] or row["opens"]}
    clients = [admin.smb(head, share=share) for head in ("head2", neighbour)]
    blocked, spared = (client.open(f"/{index}", os.O_CREAT | os.O_RDWR)
                       for index, client in enumerate(clients))
    mount, other_mount = admin.nfs("head1", 3, share), admin.nfs(neighbour, 3, share)
    wait_until(lambda: connected() == {CLIENT, NEIGHBOUR}, "both are listed")
    admin.lernas("client", "block", CLIENT, "--comment", "ransomware")
    try:
        assert [open_ports(admin, head) for head in admin.heads[:2]] == [[443], [443]]
        wait_until(lambda: connected() == {NEIGHBOUR}, "its files and connections are closed")
        assert not works(lambda: clients[0].pwrite(blocked, b"x", 0))
        clients[1].pwrite(spared, b"x", 0)
        assert other_mount.read_file("/1") == b"x"
        assert ask(admin, "client", "blocks") == [{"address": CLIENT, "comment": "ransomware"}]
    finally:
        admin.lernas("client", "unblock", CLIENT)
    assert mount.read_file("/1") == b"x" and len(admitted(admin, "head2", share)) == 3


@pytest.mark.full
def test_a_block_outlives_a_failover_and_binds_a_head_that_was_off(admin):
    head = admin.heads[1]
    admin.kill(head)
    admin.lernas("client", "block", CLIENT)
    wait_until(lambda: admin.holder(head.vip) not in (None, head), "the address has moved")
    assert not {445, 2049} & set(open_ports(admin, head))
    admin.start(head)
    assert not {445, 2049} & set(open_ports(admin, head))
    admin.lernas("client", "unblock", CLIENT)
    assert {445, 2049} <= set(open_ports(admin, head))


def test_the_clusters_own_addresses_cannot_be_blocked(lab):
    for address, reason in [(lab.heads[1].address, "head2"), (lab.heads[1].vip, "service address")]:
        assert reason in refusal(lab, "client", "block", address)


def test_rules_and_blocks_are_managed_from_the_pages(admin, share):
    def do(page, link, **fields):
        form = visitor.get(next(href for href in visitor.get(page).links if href.startswith(link)))
        answer = visitor.submit(form, fields)
        return visitor.submit(answer) if answer.forms and "envelope" in answer.fields else answer
    visitor = admin.administrator()
    assert "198.19.7.0/24" in do("/shares", "/do/export/add", share=share, clients="198.19.7.0/24").text
    assert "read-only" in do("/shares", "/do/export/set?", **{"read-only": "yes"}).text
    assert "198.19.7.0/24" not in do("/shares", "/do/export/remove?").text
    assert "198.19.7.7" in do("/clients", "/do/client/block", address="198.19.7.7").text
    assert "Nobody is blocked" in do("/clients", "/do/client/unblock?").text
