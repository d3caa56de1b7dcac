"""Peers and replicas, between two real clusters."""
import contextlib
import random
import socket
import ssl
import threading

import pytest

from harness import PROTOCOLS, wait_until
from sites.conftest import described, events, listed, refusal
from web.browser import Browser

PEER_PORT = 7423


def replica(lab, share):
    return next(row for row in listed(lab, "replica", "list") if row["share"] == share)


def follow(far, share, *options):
    far.lernas("replica", "create", share, "--peer", "lab", *options)
    run(far, share)


def run(lab, share):
    lab.lernas("replica", "run", share, "--wait")


def client(lab, protocol, share, head=0):
    if protocol == "smb":
        return lab.smb(lab.heads[head], share=share)
    return lab.nfs(lab.heads[head], int(protocol[3:]), share=share)


def test_each_labs_client_reaches_both_and_a_pairing_holds_both_ways(home, far):
    for source, other in (home, far), (far, home):
        with source.client_network(), socket.create_connection((other.heads[0].vip, 445), 5):
            pass
    assert [row["name"] for lab in (home, far) for row in listed(lab, "peer", "list")] == ["far", "lab"]
    assert "data" in [row["source"] for row in listed(home, "peer", "shares", "far")]
    assert "key" not in listed(home, "peer", "list")[0]


def test_a_replica_serves_its_source_read_only_and_takes_only_differences(home, far, share):
    source = client(home, "nfs3", share)
    data = random.Random(1).randbytes(8 << 20)
    source.mkdir("/folder", 0o775)
    source.write_file("/folder/large", data)
    source.write_file("/text", b"compressible " * 500000)
    source.link("/text", "/folder/link")
    follow(far, share, "--every", "1h")
    for protocol in PROTOCOLS:
        copy = client(far, protocol, share, head=1)
        assert copy.read_file("/folder/large") == data
        with pytest.raises(OSError):
            copy.write_file("/text", b"no")
    copy = client(far, "nfs4", share)
    assert copy.stat("/folder/link") == source.stat("/text")

    source.rename("/folder/large", "/moved")
    source.write_file("/text", b"compressible " * 600000)
    run(far, share)
    assert replica(far, share)["bytes_last"] < 20000
    assert copy.read_file("/moved") == data and copy.listdir("/folder") == ["link"]
    assert "the same 3 files" in far.lernas("replica", "verify", share).stdout
    assert f'lernas_replica_behind{{share="{share}",peer="lab"}} 0' in far.lernas("metrics").stdout
    assert "replica promote" in refusal(far, "share", "set", share, "--read-only", "no")

    far.lernas("replica", "clone", share, f"{share}-drill")
    client(far, "smb", f"{share}-drill").write_file("/moved", b"a drill")
    source.write_file("/later", b"meanwhile")
    run(far, share)
    assert copy.read_file("/later") == b"meanwhile" and copy.read_file("/moved") == data


def test_the_api_describes_peers_and_replicas(home, far, share):
    api = described(far)
    api.call("replica create", share=share, peer="lab")
    api.call("replica run", share=share, wait=True)
    assert share in [row["replica"] for row in api.call("peer shares", name="lab")]
    assert share in api.call("peer list")[0]["replicas"]
    assert "current" in [row["state"] for row in api.call("replica list") if row["share"] == share]


@pytest.mark.full
def test_a_replica_is_made_on_the_page_and_its_age_is_on_the_dashboard(request, home, far, share):
    browser = Browser(request, far.netns)
    browser.log_in(far.heads[0].vip, far.info["admin_user"], far.info["admin_password"])
    browser.driver.get(f"https://{far.heads[0].vip}/do/replica/create")
    browser.fill(share=share, peer="lab")
    browser.photograph("replica-create")
    browser.driver.find_element("css selector", "main form button.primary").click()
    wait_until(lambda: [row for row in listed(far, "replica", "list") if row["share"] == share], "it is made")
    run(far, share)
    browser.click("Replicas")
    browser.expect("current")
    browser.photograph("replicas")
    browser.click("Dashboard")
    browser.expect(share)


def test_settings_quotas_rules_and_users_cross_and_a_clash_is_refused(home, far, share):
    home.lernas("group", "create", "crew", "--gid", "4000")
    home.lernas("user", "create", "ann", "--uid", "4001", "--groups", "crew", "--password", "first-word")
    home.lernas("share", "set", share, "--writers", "@crew,demo", "--comment", "the crew's")
    home.lernas("export", "add", share, "198.18.0.0/15", "--root-squash", "no")
    home.smb(home.heads[0], "ann", "first-word", share=share).mkdir("/plans", 0o775)
    home.lernas("quota", "set", share, "--user", "ann", "--bytes", "5M")
    home.lernas("quota", "set", share, "--path", "plans", "--files", "50")

    far.lernas("user", "create", "bob", "--uid", "4001", "--password", "other-word")
    reason = refusal(far, "replica", "create", share, "--peer", "lab")
    assert 'user "ann" has uid 4001' in reason and '"bob"' in reason
    far.lernas("user", "delete", "bob")
    assert share not in [row["name"] for row in listed(far, "share", "list")]
    far.lernas("user", "create", "ann", "--uid", "4001", "--reuse-id", "--password", "x")
    far.lernas("user", "delete", "ann")
    follow(far, share)

    row = next(row for row in listed(far, "share", "list") if row["name"] == share)
    assert (row["writers"], row["comment"], row["read_only"]) == (["@crew", "demo"], "the crew's", True)
    assert [rule["clients"] for rule in listed(far, "export", "list", share)] == ["198.18.0.0/15"]
    far.lernas("share", "set", share, "--comment", "set here")
    home.lernas("user", "set", "ann", "--password", "second-word")
    run(far, share)
    assert far.smb(far.heads[0], "ann", "second-word", share=share).listdir("/") == ["plans"]
    assert far.smb(far.heads[0], share=share).listdir("/") == ["plans"], "the target's own demo is changed"

    far.lernas("replica", "promote", share, "--yes")
    limits = {row.get("user") or row.get("path"): (row["bytes"], row["files"])
              for row in listed(far, "quota", "list", share)}
    assert limits["ann"] == (5 << 20, 0) and limits["plans"] == (0, 50)
    assert next(row for row in listed(far, "share", "list") if row["name"] == share)["comment"] == "set here"


@pytest.mark.full
def test_a_capped_transfer_resumes_after_a_failover_at_either_end(home, far, share):
    source = client(home, "nfs3", share)
    pieces = {f"/{number}": random.Random(number).randbytes(40000) for number in range(400)}
    for name, data in pieces.items():
        source.write_file(name, data)
    far.lernas("replica", "create", share, "--peer", "lab", "--cap", "2M")
    for lab in home, far:
        wait_until(lambda: replica(far, share)["bytes_done"], "it copies")
        assert client(far, "nfs3", share).listdir("/") == []
        victim = lab.metadata_server()
        lab.kill(victim)
        lab.start(victim)
    far.lernas("replica", "set", share, "--cap", "0")
    run(far, share)
    copy = client(far, "nfs3", share)
    assert all(copy.read_file(name) == data for name, data in pieces.items())
    far.lernas("replica", "verify", share)


@pytest.mark.full
def test_a_site_is_lost_under_load_and_comes_home_with_every_write(home, far, share):
    source = client(home, "nfs3", share)
    source.write_file("/large", random.Random(2).randbytes(16 << 20))
    follow(far, share, "--every", "10s")
    written = []

    def load():
        with contextlib.suppress(Exception):  # its client is ended in mid-write
            while True:
                source.write_file(f"/{len(written)}", b"%d" % len(written) * 3000)
                written.append(len(written))
    loader = threading.Thread(target=load, daemon=True)
    loader.start()
    wait_until(lambda: len(client(far, "nfs3", share).listdir("/")) > 1, "a run has come by itself",
               interval=1)
    client(home, "smb", share, head=1).write_file("/last", b"never sent")
    assert loader.is_alive()
    home.kill(*home.heads)
    home.disconnect_clients()
    loader.join()

    assert "--yes" in refusal(far, "replica", "promote", share)
    far.lernas("replica", "promote", share, "--yes")
    client(far, "smb", share).write_file("/away", b"written at the far site")
    arrived = sorted(client(far, "nfs4", share).listdir("/"))
    home.start(*home.heads)
    assert "before-reverse-" in home.lernas("replica", "reverse", share, "--yes", "--every", "1h").stdout
    run(home, share)
    home.lernas("replica", "verify", share)
    kept, = [row["name"] for row in listed(home, "snapshot", "list", share)
             if row["name"].startswith("before")]
    back = client(home, "nfs3", share)
    assert sorted(back.listdir("/")) == arrived
    assert back.read_file(f"/.snapshots/{kept}/last") == b"never sent"
    assert all(back.read_file(f"/.snapshots/{kept}/{number}") == b"%d" % number * 3000
               for number in written[-20:])

    client(far, "nfs3", share).write_file("/latest", b"just before the move")
    assert "now promote" in far.lernas("replica", "reverse", share, "--yes").stdout
    home.lernas("replica", "promote", share, "--yes")
    client(home, "smb", share).write_file("/again", b"at home")
    run(far, share)
    assert replica(far, share)["bytes_last"] < 20000
    far.lernas("replica", "verify", share)
    for lab in home, far:
        for protocol in "nfs4", "smb":
            reader = client(lab, protocol, share)
            assert [reader.read_file(name) for name in ("/away", "/latest", "/again")] == [
                b"written at the far site", b"just before the move", b"at home"]
            assert len(reader.read_file("/large")) == 16 << 20
    assert "has promoted replica" in events(far)


@pytest.mark.full
def test_a_peer_reaches_only_what_is_offered_and_falling_behind_is_an_event(home, far, share):
    follow(far, share, "--every", "10s")
    home.lernas("peer", "set", "far", "--shares", "data")
    try:
        assert "is offered" in refusal(far, "replica", "run", share, "--wait")
        assert [row["source"] for row in listed(far, "peer", "shares", "lab")] == ["data"]
        for name in ".lernas", "absent":
            assert "is offered" in refusal(far, "replica", "create", "other", "--peer", "lab", "--source",
                                           name)
        wait_until(lambda: f"replica {share} is behind" in events(far), "it is an event", interval=1,
                   timeout=60)
        assert "failing" in far.administrator().get("/").text
    finally:
        home.lernas("peer", "set", "far", "--all-shares")
    run(far, share)
    wait_until(lambda: f"the trouble with replica {share} is over" in events(far), "that ends")


def test_a_token_works_once_and_a_host_without_the_key_gets_nothing(home, far):
    token = listed(far, "peer", "token", "--shares", "data", "--name", "second")["token"]
    pairing, key, *addresses = token.split("-")
    assert "wrong, used" in refusal(home, "peer", "add", "x", "--token",
                                    "-".join([pairing, "0" * 64, *addresses]))
    assert "not a token" in refusal(home, "peer", "add", "x", "--token", token[:40])
    assert "use it on the other" in refusal(far, "peer", "add", "x", "--token", token)
    home.lernas("peer", "add", "twice", "--token", f" {token[:30].upper()}\r\n{token[30:]}\n")
    assert [row["source"] for row in listed(home, "peer", "shares", "twice")] == ["data"]
    home.lernas("peer", "remove", "twice")
    assert "wrong, used" in refusal(home, "peer", "add", "x", "--token", token)
    far.lernas("peer", "remove", "second")

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    with home.client_network():
        with pytest.raises(ssl.SSLError):
            context.wrap_socket(socket.create_connection((far.heads[0].vip, PEER_PORT), 5))
        with socket.create_connection((far.heads[0].vip, PEER_PORT), 10) as plain:
            plain.sendall(b'\0\0\0\x10J{"do":"offers"}')
            assert len(plain.recv(1000)) <= 7, "more than an alert of TLS"
