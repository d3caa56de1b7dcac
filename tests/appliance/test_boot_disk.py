"""A head's own disk is damaged or full, or its address changes."""
import json
import os
import shutil
import subprocess

import pytest

from appliance.asking import ask, refusal
from harness import wait_until
from harness.writers import Writers


@pytest.fixture(scope="module")
def own_lab(new_module_lab):
    return new_module_lab(disk_size="1G", disk_faults=True)


def state_directory(lab, head):
    return next(path.parent for path in lab.path.rglob("config.db") if str(head) in path.parts)


def garble(path):
    path.write_bytes(os.urandom(path.stat().st_size))


def cut_short(path):
    os.truncate(path, path.stat().st_size // 3)


@pytest.mark.parametrize("name, damage", [
    ("config.db", garble), ("ledger", garble),
    *(pytest.param(*case, marks=pytest.mark.full) for case in (
        ("rosters", garble), ("config.db", cut_short), ("rosters", cut_short), ("config.db", os.unlink)))])
def test_a_head_takes_a_good_copy_of_a_damaged_file_and_says_so(own_lab, name, damage):
    def told():
        return len(ask(lab, "event", "list", "--matching", "good copy", head="head1"))
    lab = own_lab
    before = told()
    lab.kill("head3")
    wait_until(lambda: lab.holder(lab.heads[2].vip) not in (None, lab.heads[2]), "its address has moved")
    damage(state_directory(lab, "head3") / name)
    lab.start("head3")
    lab.smb("head3").write_file("/served", b"again")
    assert ask(lab, "user", "list", head="head3") == ask(lab, "user", "list", head="head1")
    wait_until(lambda: told() > before, "an event tells of it")


@pytest.mark.full
def test_a_mirror_outlives_a_disk_while_two_heads_of_three_have_no_room(request, new_lab):
    lab = new_lab(disk_size="1G", disk_faults=True)
    for head in lab.heads[1:]:
        lab.kill(head)
        state = state_directory(lab, head)
        shutil.copytree(state, lab.path / f"copy-{head}", symlinks=True)
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64M", "tmpfs", state], check=True)
        request.addfinalizer(lambda state=state: subprocess.run(["umount", "--lazy", state], check=True))
        subprocess.run(["cp", "-a", f"{lab.path}/copy-{head}/.", state], check=True)
        lab.start(head)
    for head in lab.heads[1:]:
        subprocess.run(["dd", "if=/dev/zero", f"of={state_directory(lab, head)}/filler", "bs=4K"],
                       capture_output=True)
    wait_until(lambda: "boot disk of head2" in lab.lernas("status").stdout, "the status tells")
    wait_until(lambda: "boot disk of head3" in lab.lernas("event", "list").stdout, "an event tells")

    writers = Writers(lab, "", [("nfs3", head) for head in lab.heads])
    lab.disk("fail", lab.disks[0])
    wait_until(lambda: "failed" in lab.lernas("disk", "list").stdout, "the disk is dropped")
    writers.await_progress()
    assert [outcome.errors for outcome in writers.stop().values()] == [[]] * 3


@pytest.mark.full
def test_a_head_changes_its_address_and_stays_the_home_of_its_service_address(new_lab):
    lab = new_lab(disk_size="1G")
    head, address = lab.heads[2], "198.18.0.33"
    assert address in refusal(lab, "head", "set", head, "--address", address, head=head)
    link = next(link["ifname"] for link in json.loads(lab.run(head, "ip", "-json", "address").stdout)
                if any(each["local"] == head.address for each in link["addr_info"]))
    lab.run(head, "ip", "address", "add", f"{address}/24", "dev", link)
    lab.lernas("head", "set", head, "--address", address, head=head)

    def is_back():
        row = ask(lab, "head", "list", "--matching", address)
        return row and row[0]["smb"] and lab.holder(head.vip) == head
    wait_until(is_back, "it serves its service address again", timeout=120)
    lab.smb(head).write_file("/moved", b"still served")
    assert ask(lab, "address", "list", "--matching", head.vip)[0]["home"] == head.name
