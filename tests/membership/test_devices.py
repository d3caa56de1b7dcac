"""The optional guards, on the Linux kernel's own iSCSI target, initiator and watchdog."""
from pathlib import Path

import pytest

from harness.uml import boot

pytestmark = pytest.mark.full


@pytest.fixture(scope="module")
def steps(tmp_path_factory):
    return boot(Path(__file__).with_name("guest-devices"), "256M", tmp_path_factory.mktemp("uml"))


def test_registering_locks_nobody_out(steps):
    assert steps["1 registers"] and steps["2 writes unregistered"]
    assert steps["2 registers"] and steps["2 writes"]


def test_an_evicted_head_can_neither_write_nor_strike_back(steps):
    assert steps["2 evicts 1"] and steps["2 evicts 1 again"] and steps["2 writes alone"]
    assert not steps["1 writes evicted"] and not steps["1 evicts 2 in return"]


def test_an_evicted_head_writes_once_it_has_registered_again(steps):
    assert steps["1 registers again"] and steps["1 writes readmitted"]


def test_clearing_lets_everyone_write(steps):
    assert steps["1 evicts 2"] and steps["1 clears"] and steps["2 writes unguarded"]


def test_an_eviction_through_multipath_takes_whichever_path_works(steps):
    assert steps["2 evicts 1 with its first path down"] and steps["2 writes after that"]
    assert not steps["1 writes after that"]


def test_reservations_hold_beneath_dm_crypt_on_multipath_with_a_path_down(steps):
    assert steps["2 writes through dm-crypt"] and steps["2 writes through dm-crypt readmitted"]
    assert not steps["2 writes through dm-crypt evicted"]


def test_an_encrypted_disk_is_not_taken_before_a_dead_daemons_write_has_landed(steps):
    assert not steps["the dead daemon's write has landed at once"]
    assert not steps["its successor takes the disk at once"]
    assert steps["its successor takes the disk at last"]
    assert steps["the dead daemon's write has landed by then"]


def test_the_watchdog_fires_only_when_its_feeder_dies(steps):
    assert steps["quiet after feeding and disarming"] and not steps["quiet after the feeder died"]


def test_a_disk_is_not_taken_for_a_watchdog(steps):
    assert not steps["a disk is armed as a watchdog"]
