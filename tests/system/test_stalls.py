"""The storage hiccups, and clients only wait."""
import ctypes
import os
import struct
import time

import pytest

from appliance.asking import ask, process_of, refusal
from harness import wait_until
from harness.writers import Writers

MIB = 1 << 20


def read_file(files, path):
    return files.read_file(path)


def daemons(lab):
    return [process_of(lab, head, name) for head in lab.heads for name in ("lernasd", "ganesha.nfsd")]


def disk_states(lab, head=None):
    return [disk["state"] for disk in ask(lab, "disk", "list", head=head) if "number" in disk]


def restore(lab):
    for disk in lab.disks:
        lab.disk("restore", disk)


@pytest.fixture(scope="module")
def mirror_lab(new_module_lab):
    return new_module_lab(disk_size="1G", disk_faults=True)


@pytest.fixture
def mirror(mirror_lab):
    yield mirror_lab
    restore(mirror_lab)
    mirror_lab.disconnect_clients()
    mirror_lab.settle()
    mirror_lab.await_jobs()


@pytest.fixture
def stripe(new_lab):
    """With a file on all three disks, which no cache holds."""
    lab = new_lab(disks=3, layout="stripe", disk_size="1G", disk_faults=True)
    lab.data = os.urandom(96 * MIB)
    lab.nfs("head1").write_file("/striped", lab.data)
    lab.restart(disk_faults=True)
    yield lab
    restore(lab)


@pytest.mark.parametrize("verb, seconds", [("fail", 6), pytest.param("hang", 40, marks=pytest.mark.full)])
def test_clients_keep_their_connections_and_handles_while_every_disk_is_away(mirror, verb, seconds):
    before = daemons(mirror)
    writers = Writers(mirror, "", [("nfs3", head) for head in mirror.heads])
    for disk in mirror.disks:
        mirror.disk(verb, disk)
    wait_until(lambda: "waiting" in mirror.lernas("volume", "list").stdout, "the volume says so")
    time.sleep(seconds)
    restore(mirror)
    assert [outcome.errors for outcome in writers.stop().values()] == [[]] * 3
    assert daemons(mirror) == before
    mirror.check()


@pytest.mark.full
def test_a_head_that_cannot_write_to_a_disk_steps_aside_and_the_volume_stays_whole(mirror):
    head = mirror.others(mirror.metadata_server())[0]
    other = mirror.others(head)[0]
    writers = Writers(mirror, "", [("nfs3", each) for each in mirror.heads])
    mirror.disk("protect", mirror.disks[0], head=head)
    wait_until(lambda: ask(mirror, "address", "list", "--matching", head.vip, head=other)[0]["head"]
               not in (None, head.name), "its address has moved")
    writers.await_progress()
    assert disk_states(mirror, other) == ["online"] * 2
    assert [outcome.errors for outcome in writers.stop().values()] == [[]] * 3


@pytest.mark.full
def test_a_disk_that_holds_whoever_opens_it_stops_no_daemon(mirror):
    before = daemons(mirror)
    writers = Writers(mirror, "", [("nfs3", head) for head in mirror.heads])
    mirror.disk("fail", mirror.disks[1])  # so that the heads close it
    wait_until(lambda: "failed" in [disk["state"] for disk in mirror.ask("volume-show")["disks"]],
               "the disk is dropped")
    mirror.disk("hang", mirror.disks[1], "--opens")
    for _ in range(10):  # the heads keep looking for it
        time.sleep(1)
        writers.await_progress()
    assert [outcome.errors for outcome in writers.stop().values()] == [[]] * 3
    assert daemons(mirror) == before


def test_a_failed_disk_is_known_by_its_last_path_and_is_not_its_own_replacement(mirror):
    path = ask(mirror, "disk", "list")[1]["path"]
    mirror.disk("fail", mirror.disks[1])
    mirror.nfs("head1").write_file("/felt", bytes(MIB))
    wait_until(lambda: "failed" in disk_states(mirror), "the disk is dropped")
    wait_until(lambda: path in mirror.lernas("event", "list", "--matching", "failed").stdout,
               "an event names the disk")
    row, = (disk for disk in ask(mirror, "disk", "list") if disk["path"] == path)
    assert row["state"] == "failed" and "serial" in row
    page = mirror.administrator().get("/volumes")
    link, = (link for link in page.links if "replace-disk" in link and f"disk={row['number']}" in link)
    form = mirror.administrator().get(link)
    assert form.fields["disk"] == str(row["number"]) and f'value="{path}"' not in form.body
    assert path in mirror.administrator().get("/").text


@pytest.mark.full
def test_a_read_waits_for_a_hung_disk_of_a_stripe(stripe):
    stripe.disk("hang", stripe.disks[1])
    reader = stripe.nfs("head2").start(read_file, "/striped")
    time.sleep(25)
    assert not reader.finished()
    restore(stripe)
    assert reader.result() == stripe.data
    assert disk_states(stripe) == ["online"] * 3


@pytest.mark.full
def test_only_an_administrator_gives_up_a_disk_with_the_only_copy(stripe):
    assert "10 seconds" in refusal(stripe, "cluster", "set", "--disk-timeout", "1s")
    stripe.lernas("cluster", "set", "--disk-timeout", "10s")
    number = next(disk["number"] for disk in ask(stripe, "disk", "list") if disk["path"].endswith("disk3"))
    stripe.disk("fail", stripe.disks[2])
    # libnfs takes "try again later" for an error, which no kernel's client does.
    reader = stripe.smb("head2").start(read_file, "/striped")
    wait_until(lambda: "failed" in disk_states(stripe), "the disk is set aside")
    stripe.nfs("head1").write_file("/new", bytes(8 * MIB))
    assert not reader.finished()

    assert "--lose-data" in refusal(stripe, "volume", "remove-disk", "pool", number)
    stripe.lernas("volume", "remove-disk", "pool", number, "--lose-data", "--wait")
    with pytest.raises(OSError):
        reader.result()
    assert "striped" in stripe.lernas("damage", "list").stdout


def test_a_scan_opens_other_peoples_disks_only_to_read(new_lab):
    """When a writer closes a device, udev probes it anew, and may take its partitions away meanwhile."""
    in_close_write, in_close_nowrite = 0x8, 0x10
    lab = new_lab(heads=1)
    spare = lab.add_disk()
    libc = ctypes.CDLL(None)
    with open(libc.inotify_init1(os.O_NONBLOCK), "rb", buffering=0) as watch:
        assert libc.inotify_add_watch(watch.fileno(), os.fsencode(spare),
                                      in_close_write | in_close_nowrite) > 0
        lab.kill("head1")
        lab.revive("head1")
        assert any(disk["path"].endswith(os.path.basename(spare)) for disk in ask(lab, "disk", "list"))
        lab.kill("head1")
        assert {mask for _, mask, _, _ in struct.iter_unpack("iIII", watch.read())} == {in_close_nowrite}
