"""Heads come and go, and filesystems are added, while the cluster serves. Each test has a lab of its own."""
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from appliance.asking import ask, names, process_of, refusal
from harness import wait_until
from harness.writers import Writers

SMALL = {"disk_size": "1G", "cache_size": "64M"}


def traces_of(lab):
    name = lab.netns.removesuffix("-client")
    mounts = Path("/proc/self/mounts").read_text().splitlines()
    hierarchy = next(line.split()[1] for line in mounts if line.split()[2] == "cgroup2")
    links = subprocess.check_output(["ip", "-oneline", "link"], text=True).splitlines()
    return [*Path(hierarchy).glob(f"{name}*"), *Path("/run/netns").glob(f"{name}*"),
            *(line for line in mounts + links if name in line or str(lab.path) in line)]


def test_a_lab_of_one_head_and_one_disk_serves_and_leaves_no_trace(new_lab):
    system_files = [Path("/etc", name) for name in ("passwd", "samba/smb.conf", "corosync/corosync.conf")]
    before = [file.exists() and file.read_bytes() for file in system_files]
    lab = new_lab(heads=1, disks=1, **SMALL)
    lab.nfs("head1").write_file("/file", b"alone")
    assert lab.smb("head1").read_file("/file") == b"alone"
    assert "no other head" in refusal(lab, "head", "drain", "head1")
    assert lab.run("head1", "sh", "-c", "cat; exit 7", input="in", check=False).returncode == 7
    assert lab.run("client", "ip", "route", "show", "default").stdout == ""
    assert "another --heads" in lab.command("up", "--heads", 2, check=False).stderr

    assert traces_of(lab)
    lab.disconnect_clients()
    lab.command("down")
    assert traces_of(lab) == [] and list(lab.path.iterdir()) == []
    assert [file.exists() and file.read_bytes() for file in system_files] == before


def join(lab, head, token, address=None):
    return lab.lernas("cluster", "join", "--token", token, "--head", head,
                      "--address", address or head.address, head=head, check=False)


def remove(lab, head):
    lab.lernas("head", "drain", head)
    lab.lernas("head", "remove", head)
    wait_until(lambda: lab.status(head)["cluster"] is None, f"{head} is blank")


def states(lab, asked):
    return [head["state"] for head in lab.status(asked)["heads"]]


@pytest.mark.full
@pytest.mark.parametrize("heads", [2, 3, 4])
def test_a_head_is_removed_and_added_while_clients_write(new_lab, heads):
    lab = new_lab(heads=heads, **SMALL)
    first, last = lab.heads[0], lab.heads[-1]
    writers = Writers(lab, "", [("nfs3", first), ("nfs3", last)])
    writers.await_progress()
    assert "drain" in refusal(lab, "head", "remove", last)
    lab.lernas("head", "drain", last)
    lab.lernas("head", "remove", last)
    wait_until(lambda: lab.status(last)["cluster"] is None, f"{last} is blank")
    assert last.name not in names(lab, "head")
    writers.await_progress()

    token = ask(lab, "cluster", "token")["token"]
    assert "token is wrong" in join(lab, last, token[:-1] + "01"[token[-1] == "0"]).stderr
    assert join(lab, last, token).returncode == 0
    lab.lernas("address", "set", last.vip, "--home", last)
    wait_until(lambda: lab.holder(last.vip) == last and ask(lab, "head", "list")[-1]["smb"], f"{last} serves")
    writers.await_progress()
    assert [error for outcome in writers.stop().values() for error in outcome.errors] == []
    lab.smb(last).write_file("/joined", b"again")
    assert lab.smb(first).read_file("/joined") == b"again"
    lab.check()


@pytest.mark.full
def test_a_removed_head_s_vote_is_no_longer_expected(new_lab):
    lab = new_lab(heads=4, **SMALL)
    lab.lernas("head", "drain", "head4")
    lab.lernas("head", "remove", "head4")
    lab.kill("head4")
    lab.kill("head3")
    lab.nfs("head3").write_file("/file", b"two of three")
    assert lab.status()["quorate"]


def await_votes(lab, heads, votes):
    def settled():
        report = lab.run("head1", "corosync-quorumtool", check=False).stdout
        return all(re.search(rf"^{line}$", report, re.M)
                   for line in (f"Nodes: +{heads}", f"Expected votes: +{votes}", "Quorate: +Yes"))
    wait_until(settled, f"{heads} heads are a quorum that expects {votes} votes", timeout=30)


@pytest.mark.full
def test_two_heads_keep_their_quorum_while_the_third_is_removed(new_lab):
    lab = new_lab(**SMALL)
    log = lab.path / "head1/log/corosync.log"
    before = len(log.read_text())
    remove(lab, lab.heads[2])
    wait_until(lambda: all(head["guards"]["tie_breaker"] == "ready" for head in lab.status()["heads"]),
               "the tie-breaker is ready")
    await_votes(lab, heads=2, votes=3)
    assert "non-primary component" not in log.read_text()[before:]


@pytest.mark.full
@pytest.mark.parametrize("heads", [3, 4])
def test_a_removed_head_s_vote_is_not_expected_though_it_never_left_by_itself(new_lab, heads):
    lab = new_lab(heads=heads, **SMALL)
    last = lab.heads[-1]
    lab.lernas("head", "drain", last)
    # With its manager stalled, its corosync is still in the ring when the others reload theirs.
    lab.run(last, "kill", "-STOP", process_of(lab, last, "lernas-manager"))
    lab.lernas("head", "remove", last)
    await_votes(lab, heads - 1, votes=3)


@pytest.mark.full
def test_a_head_that_was_cut_off_learns_that_an_id_has_a_new_address(new_lab):
    lab = new_lab(heads=4, **SMALL)
    first, absent, _, moved = lab.heads
    lab.cut(absent)
    wait_until(lambda: states(lab, first) == ["stable", "dead", "stable", "stable"], f"{absent} is missed")
    remove(lab, moved)
    lab.run(moved, "ip", "address", "add", "198.18.0.44/24", "dev", "eth0")
    assert join(lab, moved, ask(lab, "cluster", "token")["token"], "198.18.0.44").returncode == 0
    lab.heal(absent)
    wait_until(lambda: "198.18.0.44" in lab.run(absent, "corosync-cmapctl", "nodelist", check=False).stdout,
               f"the corosync of {absent} has the new address", timeout=30)
    wait_until(lambda: states(lab, absent) == ["stable"] * 4, "all four are in one quorum", timeout=30)


@pytest.mark.full
def test_no_head_joins_while_one_of_two_is_down(new_lab):
    lab = new_lab(**SMALL)
    survivor, lost, newcomer = lab.heads
    remove(lab, newcomer)
    wait_until(lambda: all(head["guards"]["tie_breaker"] == "ready" for head in lab.status()["heads"]),
               "the tie-breaker is ready")
    lab.kill(lost)
    wait_until(lambda: states(lab, survivor) == ["stable", "dead"], f"{survivor} goes on alone")
    token = ask(lab, "cluster", "token")["token"]
    assert f"{lost} is down" in join(lab, newcomer, token).stderr
    assert lab.status(survivor)["quorate"]

    lab.lernas("head", "remove", lost)
    wait_until(lambda: states(lab, survivor) == ["stable"], f"{survivor} is the only head")
    assert join(lab, newcomer, token).returncode == 0


@pytest.mark.full
def test_a_head_knows_itself_whatever_its_host_name(new_lab):
    lab = new_lab(**SMALL)
    head = lab.heads[1]

    def corosync(key):
        return lab.run(head, "corosync-cmapctl", key, check=False).stdout

    # With a second link corosync wants a name for every node, so the others go by their addresses.
    for host_name, own_name in ("head1", "head1"), ("a {", head.address):
        names_known = [lab.heads[0].address, own_name, lab.heads[2].address]
        lab.run(head, "sh", "-c", "cat >/proc/sys/kernel/hostname", input=host_name)
        old = process_of(lab, head, "lernas-manager")
        lab.run(head, "kill", "-KILL", old)
        wait_until(lambda: process_of(lab, head, "lernas-manager") not in (old, None),
                   "the manager runs again")
        wait_until(lambda: "= 1\n" in corosync("nodelist.local_node_pos"), "corosync is the second node",
                   timeout=20)
        assert re.findall(r"\.name \(str\) = (.*)", corosync("nodelist")) == names_known
        wait_until(lambda: states(lab, "head1") == ["stable"] * 3, f"{head} is back")


@pytest.mark.full
def test_a_reload_of_ctdb_s_nodes_is_not_cut_short_by_the_next_change(new_lab):
    lab = new_lab(heads=4, **SMALL)
    slow, calls, gate = (lab.path / name for name in ("slow-ctdb", "calls", "gate"))
    real = shutil.copy(shutil.which("ctdb"), lab.path / "real-ctdb")
    slow.write_text(f"""#!/bin/sh
        [ "$1" = reloadnodes ] || exec {real} "$@"
        echo begun >>{calls}
        until [ -e {gate} ]; do sleep 0.1; done
        echo ended >>{calls}
        exec {real} "$@"
        """)
    slow.chmod(0o755)
    calls.touch()
    lab.run("head1", "mount", "--bind", slow, shutil.which("ctdb"))
    remove(lab, "head4")
    wait_until(calls.read_text, "the first reload has begun")
    remove(lab, "head3")
    gate.touch()
    wait_until(lambda: len(calls.read_text().split()) >= 3, "a second reload has begun")
    assert calls.read_text().split()[:3] == ["begun", "ended", "begun"]


@pytest.mark.full
def test_a_second_filesystem_is_served_and_goes_to_its_preferred_head(new_lab):
    lab = new_lab(**SMALL)
    disk = lab.path / "extra-disk"
    with disk.open("wb") as file:
        file.truncate(1 << 30)
    lab.lernas("volume", "create", "archive", disk)
    lab.lernas("share", "create", "old", "--filesystem", "archive")
    lab.smb("head2", share="old").write_file("/file", b"elsewhere")

    def server():
        return ask(lab, "fs", "list")[1]["metadata_server"]
    assert server() != lab.metadata_server().name
    lab.lernas("fs", "relocate", "archive", "head2")
    lab.lernas("fs", "prefer", "archive", "head3", "head1")
    lab.kill("head2")
    assert lab.nfs("head1", share="old").read_file("/file") == b"elsewhere"
    assert server() == "head3"
