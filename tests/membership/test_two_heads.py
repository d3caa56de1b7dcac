"""A cluster of two heads, whose shared disk breaks the tie."""
import json
import os
import re

import pytest

from harness import wait_until


def guards(lab, asked):
    return {head["name"]: head["guards"] for head in lab.status(asked)["heads"]}


def assert_serves_alone(lab, survivor, lost, kept):
    """Both addresses answer with what was stable, and take more."""
    wait_until(lambda: all(entry["head"] == survivor.name for entry in lab.status(survivor)["addresses"]),
               f"{survivor} holds both addresses")
    client = lab.nfs(lost)
    for path, content in kept.items():
        assert client.read_file(path) == content
    path, content = f"/after-{len(kept)}", os.urandom(100_000)
    client.write_file(path, content)
    kept[path] = content
    assert guards(lab, survivor)[survivor.name]["tie_breaker"] == "voting"
    lab.disconnect_clients()


@pytest.fixture
def pair(new_lab):
    return new_lab(heads=2)


def test_two_heads_survive_the_loss_of_either_and_a_partition(pair):
    one, two = pair.heads
    kept = {"/before": os.urandom(100_000)}
    pair.nfs(one).write_file("/before", kept["/before"])
    for fault, lost, survivor in (pair.kill, one, two), (pair.kill, two, one), (pair.cut, one, two):
        fault(lost)
        assert_serves_alone(pair, survivor, lost, kept)
        if fault == pair.cut:
            wait_until(lambda: not pair.status(lost)["quorate"], "the head that is cut off stops")
            assert lost.vip not in pair.run(lost, "ip", "-o", "address").stdout
        pair.revive(lost)
    pair.check()


@pytest.mark.full
def test_a_frozen_head_of_two_is_replaced_and_comes_back(pair):
    lost = pair.metadata_server()
    kept = {"/before": os.urandom(100_000)}
    pair.nfs(lost).write_file("/before", kept["/before"])
    pair.freeze(lost)
    assert_serves_alone(pair, *pair.others(lost), lost, kept)
    pair.thaw(lost)
    assert all(pair.nfs(lost).read_file(path) == content for path, content in kept.items())
    pair.check()


@pytest.mark.full
def test_two_heads_that_clients_reach_but_not_each_other_leave_exactly_one_serving(pair):
    one, two = pair.heads
    kept = {"/before": os.urandom(100_000)}
    pair.nfs(one).write_file("/before", kept["/before"])
    pair.run(one, "ip", "route", "add", "blackhole", two.address)
    pair.run(two, "ip", "route", "add", "blackhole", one.address)
    loser = wait_until(lambda: next((head for head in pair.heads if not pair.status(head)["quorate"]), None),
                       "one head stops")
    assert_serves_alone(pair, *pair.others(loser), loser, kept)
    assert not pair.status(loser)["quorate"]
    assert all(head.vip not in pair.run(loser, "ip", "-o", "address").stdout for head in pair.heads)


@pytest.mark.full
def test_a_head_that_missed_a_change_waits_for_the_other(pair):
    one, two = pair.heads
    pair.kill(two)
    wait_until(lambda: guards(pair, one)[one.name]["tie_breaker"] == "voting", "head1 goes on alone")
    pair.lernas("share", "create", "late", head=one)
    pair.kill(one)
    pair.start(two)
    wait_until(lambda: "start the other head" in pair.status(two)["problem"], "head2 says that it is behind")
    pair.start(one)
    assert "late" in pair.lernas("share", "list", head=two).stdout


@pytest.mark.full
def test_one_of_two_heads_starts_alone_after_both_lost_power(pair):
    one, two = pair.heads
    kept = {"/before": os.urandom(100_000)}
    pair.nfs(one).write_file("/before", kept["/before"])
    pair.kill(one, two)
    pair.start(two)
    assert_serves_alone(pair, two, one, kept)


@pytest.mark.full
def test_the_tie_breaker_moves_off_a_disk_that_lost_its_label(pair):
    one, two = pair.heads
    with open(pair.disks[0], "r+b") as disk:
        disk.seek(1 << 20)
        disk.write(bytes(4096))
    wait_until(lambda: pair.disks[1] in pair.lernas("guard", "set").stdout, "the other disk is chosen")
    wait_until(lambda: all(head["tie_breaker"] == "ready" for head in guards(pair, one).values()),
               "both heads use it")
    pair.kill(one)
    assert_serves_alone(pair, two, one, {})


@pytest.mark.full
def test_the_tie_breaker_leaves_a_disk_that_is_replaced(pair):
    one, two = pair.heads
    old, = [disk for disk in pair.disks if disk in pair.lernas("guard", "set").stdout]
    pair.lernas("volume", "replace-disk", "pool", old, pair.add_disk(), "--wait")
    wait_until(lambda: any(disk in pair.lernas("guard", "set").stdout for disk in pair.disks if disk != old),
               "another disk is chosen")
    os.truncate(old, 0)
    wait_until(lambda: all(head["tie_breaker"] == "ready" for head in guards(pair, one).values()),
               "both heads use it")
    pair.kill(one)
    assert_serves_alone(pair, two, one, {})


def lose_for_good(lab, lost):
    lab.kill(lost)
    wait_until(lambda: {head["name"]: head["state"] for head in lab.status()["heads"]}[lost.name] == "dead",
               f"{lost} is missed")
    lab.lernas("head", "remove", lost)


@pytest.mark.full
def test_the_votes_follow_a_cluster_from_three_heads_to_two_and_back_and_to_one(new_lab):
    lab = new_lab()
    one, two, three = lab.heads

    def votes_are(expected, tie_breaker):
        def agreed():
            report = lab.run(one, "corosync-quorumtool", check=False).stdout
            return (re.search(rf"Expected votes: +{expected}\n", report) and lab.status(one)["quorate"]
                    and {head["tie_breaker"] for head in guards(lab, one).values()} == {tie_breaker})
        wait_until(agreed, f"{expected} votes are expected, and the tie-breaker is {tie_breaker}")

    lab.lernas("head", "drain", three)
    lab.lernas("head", "remove", three)
    votes_are(3, "ready")
    wait_until(lambda: not lab.status(three)["head"], "head3 is blank")
    token = json.loads(lab.lernas("cluster", "token", "--json").stdout)["token"]
    lab.lernas("cluster", "join", "--token", token, "--head", three, "--address", three.address, head=three)
    votes_are(3, "off")

    lose_for_good(lab, three)
    votes_are(3, "ready")
    lose_for_good(lab, two)
    votes_are(1, "off")
    wait_until(lambda: lab.holder(one.vip) == one, "head1 serves")
    lab.nfs(one).write_file("/alone", b"still here")
    assert lab.nfs(one).read_file("/alone") == b"still here"
