"""The promises of base/group.h and of the tie-breaker, on real corosync."""
import signal
import tempfile
from pathlib import Path

import pytest

from harness import wait_until
from membership.ring import Ring

MIB = 1 << 20


def running_ring(size, **options):
    with tempfile.TemporaryDirectory(prefix="lernas-ring-", dir="/var/tmp") as path:
        ring = Ring(Path(path), size, **options)
        try:
            ring.up()
            yield ring
        finally:
            ring.down()


@pytest.fixture(scope="module")
def three():
    yield from running_ring(3)


@pytest.fixture(scope="module")
def two():
    yield from running_ring(2, tie_breaker=True)


def forget(ring):
    """From here on, the probes' events start with the view that all share."""
    ring.whole()
    for probe in ring.probes.values():
        probe.events[:] = probe.views()[-1:]
    return ring.probes.values()


def assert_received_once_in_order(probe, sender, count):
    wait_until(lambda: len(probe.messages(sender)) >= count, f"{count} messages have come from {sender}")
    serials = [message["serial"] for message in probe.messages(sender)]
    assert serials == list(range(serials[0], serials[0] + count))
    assert all(message["whole"] for message in probe.messages(sender))


def test_floods_and_huge_messages_arrive_whole_and_in_one_order(three):
    one, two, third = forget(three)
    one.send(3000, 100)
    two.send(2, 16 * MIB)
    third.send(200, 16 << 10)
    for probe in one, two, third:
        for sender, count in (1, 3000), (2, 2), (3, 200):
            assert_received_once_in_order(probe, sender, count)
    assert one.events == two.events == third.events
    assert one.views()[0]["voters"] == 3


def test_processes_that_come_and_go_cost_the_others_no_message(three):
    one, two, _ = forget(three)
    for _ in range(10):
        one.send(2, MIB)
        two.send(100, 64)
        three.probes[3].process.kill()
        three.probes[3].process.wait()
        three.probes[3] = three.new_probe(3)
        three.probes[3].sees([1, 2, 3])
    for probe in one, two:
        assert_received_once_in_order(probe, 1, 20)
        assert_received_once_in_order(probe, 2, 1000)
    assert one.events == two.events
    assert three.probes[3].views()[-1] == one.views()[-1]
    numbers = [tuple(view["view"]) for view in one.views()]
    assert numbers == sorted(set(numbers))


def test_a_second_process_on_a_head_is_refused_and_harms_nobody(three):
    one, _, _ = forget(three)
    intruder = three.new_probe(1)
    intruder.reader.join(30)
    assert intruder.events == [{"error": "EEXIST"}]
    one.send(1, 4)
    assert_received_once_in_order(three.probes[2], 1, 1)
    assert all(view["heads"] == [1, 2, 3] and view["quorate"] for view in one.views())


def test_only_the_majority_of_a_partition_ever_has_a_quorum(three):
    one, two, third = forget(three)
    three.cut(1)
    two.send(5, MIB)
    one.sees([1], quorate=False)
    assert two.sees([2, 3]) == third.sees([2, 3])
    three.heal(1)
    three.whole()
    assert_received_once_in_order(third, 2, 5)
    assert all(view["quorate"] == (len(view["heads"]) > 1) for view in one.views() + two.views())


def test_a_process_is_told_when_its_corosync_dies(three):
    one, _, third = forget(three)
    three.processes[3][0].kill()
    third.reader.join(30)
    assert third.events[-1] == {"error": "ECONNREFUSED"}
    one.sees([1, 2])
    three.kill(3)
    three.start(3)


@pytest.mark.parametrize("lost, survivor", [(1, 2), (2, 1)])
def test_either_of_two_survives_without_a_moment_in_the_minority(two, lost, survivor):
    forget(two)
    two.kill(lost)
    assert two.probes[survivor].sees([survivor])["voters"] == 2
    two.start(lost)
    two.whole()
    assert all(view["quorate"] for view in two.probes[survivor].views())


def test_of_two_the_head_that_keeps_its_link_wins(two):
    one, other = forget(two)
    two.cut(1)
    other.sees([2])
    one.sees([1], quorate=False)
    two.heal(1)
    two.whole()
    assert all(view["quorate"] for view in other.views())


def test_a_split_of_two_that_neither_can_explain_has_one_winner(two):
    probes = forget(two)
    two.isolate(1)
    wait_until(lambda: all(len(probe.views()) > 1 for probe in probes), "both have a new view")
    assert sorted(probe.views()[1]["quorate"] for probe in probes) == [False, True]
    two.heal(1)


def test_a_frozen_head_of_two_does_not_take_the_vote_when_it_thaws_alone(two):
    one, other = forget(two)
    two.signal(1, signal.SIGSTOP)
    two.isolate(1)
    other.sees([2])
    two.signal(1, signal.SIGCONT)
    one.sees([1], quorate=False)
    assert all(view["quorate"] for view in other.views())
    two.heal(1)
