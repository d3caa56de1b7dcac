"""Volumes with parity, under real clients."""
import errno
import json
import random

import pytest

from harness import wait_until
from web.browser import Browser

MIB = 1 << 20


def listed(lab, *words):
    return json.loads(lab.lernas(*words, "--json").stdout)


def contents(number, mebibytes):
    """Each MiB names its file and its place."""
    noise = random.Random(number).randbytes(MIB - 16)
    return b"".join(b"%8d%8d" % (number, place) + noise for place in range(mebibytes))


def test_a_mirror_becomes_parity_survives_its_disks_and_goes_back(new_lab):
    lab = new_lab(heads=2, disks=6, disk_size="1G", disk_faults=True)
    lab.nfs(lab.heads[0]).write_file("/file", contents(1, 40))
    layouts = listed(lab, "volume", "layouts", "--volume", "pool")
    proposed, = [row for row in layouts if row["proposed"]]
    assert (proposed["layout"], proposed["survives"]) == ("4+2", 2)
    assert "needs 10 working disks" in lab.lernas("volume", "set-layout", "pool", "8+2", check=False).stderr

    lab.lernas("volume", "set-layout", "pool", "auto", "--wait")
    volume = wait_until(lambda: [row for row in listed(lab, "volume", "list")
                                 if row["layout"] == "4+2" and row["bytes_uncoded"] <= 24 * MIB],
                        "it is coded")[0]
    assert volume["copies"] == 3 and 0.9 < volume["bytes_total"] / proposed["bytes_usable"] < 1.1
    assert 'lernas_volume_uncoded_bytes{volume="pool"}' in lab.lernas("metrics").stdout
    assert "set its layout" in lab.lernas("volume", "set-copies", "pool", 2, check=False).stderr
    for disk in "disk2", "disk5":
        lab.disk("fail", disk)
    assert lab.smb(lab.heads[1]).read_file("/file") == contents(1, 40)
    for disk in "disk2", "disk5":
        lab.disk("restore", disk)
    wait_until(lambda: listed(lab, "volume", "list")[0]["state"] == "good"
               and lab.ask("volume-show")["whole"],
               "the disks are back")

    effects = listed(lab, "volume", "set-layout", "pool", "mirror", "--dry-run")["effects"]
    assert [effect["kind"] for effect in effects] == ["destroys", "changes"]
    lab.lernas("volume", "set-layout", "pool", "mirror", "--wait")
    lab.lernas("volume", "scrub", "pool", "--wait")
    lab.lernas("fs", "check", "main")
    assert lab.nfs(lab.heads[1]).read_file("/file") == contents(1, 40)


def fill(lab, head, first, sizes):
    """Returns the sizes, in MiB, of the files that are whole; and what the last one has, in bytes."""
    client, files = lab.nfs(head), {}
    for number, size in enumerate(sizes, first):
        try:
            client.write_file(f"/{number}", contents(number, size))
        except OSError:
            # libnfs tells why a write failed only over NFSv4, where it is slow.
            with pytest.raises(OSError) as failed:
                lab.nfs(head, version=4).write_file(f"/{number}-again", contents(number, 512))
            assert failed.value.errno == errno.ENOSPC
            return files, client.stat(f"/{number}").size
        files[number] = size


def file_sizes(seed):
    sizes = random.Random(seed)
    while True:
        yield sizes.randint(8, 64)


@pytest.mark.full
def test_ten_disks_hold_seven_tenths_through_any_two_and_half_fits_again(new_lab):
    lab = new_lab(disks=10, disk_size="2G", layout="8+2", disk_faults=True, cache_size="256M")
    writer = lab.nfs(lab.heads[0])
    promised = listed(lab, "volume", "list")[0]["bytes_free"]
    files, rest = fill(lab, lab.heads[0], 0, file_sizes(1))
    held = sum(files.values()) * MIB + rest
    print(f"held {held / (20 << 30):.3f} of the raw size, and {held / promised:.3f} of what df said")
    assert held >= 0.7 * (20 << 30) and held >= promised

    doomed = random.Random(2).sample(sorted(files), len(files) // 2)
    freed = sum(files.pop(number) for number in doomed) * MIB
    for number in doomed:
        writer.unlink(f"/{number}")
    later, rest = fill(lab, lab.heads[1], 10000, file_sizes(3))
    print(f"{(sum(later.values()) * MIB + rest) / freed:.3f} of what was deleted fits again")
    assert sum(later.values()) * MIB + rest >= 0.9 * freed
    files |= later

    for number in sorted(files)[:20]:
        writer.unlink(f"/{number}")
        del files[number]
    reader = lab.nfs(lab.heads[2])
    pulled = random.sample(range(1, 11), 2)
    print("disks", pulled, "are pulled")
    for index, (number, size) in enumerate(files.items()):
        if index < 40:
            writer.start(rewrite, index)
        if index in (5, 10):
            lab.disk("fail", f"disk{pulled[index // 10]}")
        assert reader.read_file(f"/{number}") == contents(number, size), number
        if index < 40:
            writer.result()
    assert reader.read_file("/busy") == contents(39, 4)
    assert [disk["state"] for disk in listed(lab, "disk", "list")].count("failed") == 2
    lab.lernas("fs", "check", "main")


def rewrite(client, version):
    client.write_file("/busy", contents(version, 4))


@pytest.mark.full
def test_the_volume_form_proposes_a_layout_with_what_it_holds_and_survives(request, new_lab):
    lab = new_lab(heads=1, disks=1)
    disks = [lab.add_disk("2G") for _ in range(10)]
    browser = Browser(request, lab.netns)
    browser.log_in(lab.heads[0].vip, lab.info["admin_user"], lab.info["admin_password"])
    browser.driver.get(f"https://{lab.heads[0].vip}/do/volume/create")
    browser.expect("8+2: holds 14.")
    browser.fill(name="wide")
    for box in browser.driver.find_elements("css selector", "#disks input[type=checkbox]")[:len(disks) - 4]:
        box.click()
    browser.photograph("volume-create")
    browser.driver.find_element("css selector", "main form button.primary").click()
    browser.expect("its layout, 4+2, holds about")
    wait_until(lambda: listed(lab, "volume", "list")[1]["layout"] == "4+2", "it is served")
    browser.driver.get(f"https://{lab.heads[0].vip}/volumes")
    browser.photograph("volumes-parity")
    browser.driver.get(f"https://{lab.heads[0].vip}/do/volume/set-layout?name=wide")
    browser.expect("5+1: holds")
    browser.photograph("volume-set-layout")
