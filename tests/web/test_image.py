"""The image, as it is shipped, in emulated machines."""
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import pytest

from harness import REPOSITORY
from harness.client import Client
from harness.nfs import Nfs
from harness.smb import Smb
from web.browser import LOOKS, Browser
from web.guest import HOST, NETWORK, Guest, Site

pytestmark = pytest.mark.full

BUILD = REPOSITORY / "build"
VIP = f"{NETWORK}.101"
PASSWORD = "correct horse"


def run(*command):
    return subprocess.run(command, cwd=REPOSITORY, check=True, stdout=subprocess.PIPE, text=True).stdout


@pytest.fixture(scope="module")
def image():
    run("./build-image.sh")


@pytest.fixture
def scratch():
    with tempfile.TemporaryDirectory(prefix="lernas-", dir="/var/tmp") as directory:
        yield Path(directory)


def test_the_image_holds_no_key_name_or_source_of_its_builder(image):
    system = BUILD / "image/system.squashfs"
    listing = run("unsquashfs", "-lls", "-d", "", system).splitlines()
    names = [line.split()[5] for line in listing if line.startswith("-")]
    personal = ("/etc/apt/sources", "/etc/apt/auth.conf", "/etc/ssh/ssh_host", "/etc/iscsi/initiatorname",
                "/etc/.resolv", "/var/lib/lernas", "/var/log", "/var/lib/apt/lists",
                "/var/lib/systemd/random-seed")
    assert "/etc/hostname" in names and [name for name in names if name.startswith(personal)] == []
    assert run("unsquashfs", "-cat", system, "/etc/machine-id", "/etc/hostname") == "lernas\n"
    assert run("unsquashfs", "-cat", system, "/etc/shadow").startswith("root:*:")
    ours = [name for name in names if "lernas" in name]
    assert bytes(REPOSITORY) not in subprocess.check_output(["unsquashfs", "-cat", system, *ours])


@pytest.fixture
def site(image, scratch, request):
    run("ln", "--symbolic", BUILD / "lernas.raucb", scratch)
    return Site(request, scratch)


def found_cluster(guest):
    guest.begin_setup()
    # An emulated processor stalls for seconds.
    guest.admin.call("cluster create", name="nas", head=guest.name, address=guest.address, cache_size="128M",
                     patience="8s", discovery=False)
    guest.admin.call("account create", name="admin", password=PASSWORD)
    guest.admin.token = guest.admin.call("session start", name="admin", password=PASSWORD)["token"]


def await_service(guest):
    guest.wait_until(lambda: any(each["head"] == guest.name and each["smb"]
                                 for each in guest.ask("address list") or []), "serves")


def serve_share(guest, disk):
    guest.admin.call("volume create", name="pool", disks=[disk])
    guest.admin.call("share create", name="data")
    guest.admin.call("user create", name="ann", password=PASSWORD)
    guest.admin.call("address add", address=VIP)
    await_service(guest)


def use_share(site, method, *arguments, smb=False):
    connect = partial(Smb, VIP, "data", "ann", PASSWORD) if smb else partial(Nfs, VIP, "data", 3)
    client = Client("a client", site.netns, connect)
    try:
        return getattr(client, method)(*arguments)
    finally:
        client.disconnect()


def test_two_guests_share_a_disk_and_one_serves_when_the_other_is_off(site):
    first, second = Guest(site, 1), Guest(site, 2)
    found_cluster(first)
    serve_share(first, "/dev/disk/by-id/virtio-shared")
    second.begin_setup()
    assert first.admin.certificate() != second.admin.certificate()
    assert first.admin.call("iscsi show") != second.admin.call("iscsi show")
    second.admin.call("cluster join", token=first.admin.call("cluster token")["token"], head=second.name,
                      address=second.address)
    second.admin.token = first.admin.token
    use = partial(use_share, site)

    def is_ready(head):
        return head["ready"] and head["smb"] and head["guards"]["tie_breaker"] not in ("failing", "off")

    second.wait_until(lambda: sum(map(is_ready, second.ask("head list") or [])) == 2, "could take over")
    await_service(first)
    use("write_file", "/file", b"on the shared disk")
    assert use("read_file", "/file", smb=True) == b"on the shared disk"

    first.power_off()
    await_service(second)
    assert use("read_file", "/file") == use("read_file", "/file", smb=True) == b"on the shared disk"

    second.admin.call("cluster shutdown", yes=True)
    second.qemu.wait(600)
    assert "Power down" in second.screen()


def make_broken_update(directory):
    """Properly signed, with a kernel that boots but nothing for it to run."""
    run("unsquashfs", "-d", directory / "broken", BUILD / "image/system.squashfs", "/boot", "/vmlinuz",
        "/initrd.img")
    run("mksquashfs", directory / "broken", directory / "broken.squashfs", "-noD")
    run("appliance/image/make-update", directory / "broken.squashfs", BUILD / "update.key",
        BUILD / "update.crt", directory / "broken.raucb")


def test_an_update_installs_a_broken_one_falls_back_and_a_damaged_one_is_refused(site):
    guest = Guest(site, 1)
    make_broken_update(site.directory)
    bundle = (site.directory / "broken.raucb").read_bytes()
    (site.directory / "damaged.raucb").write_bytes(bundle[:-40] + bytes(32) + bundle[-8:])
    found_cluster(guest)
    guest.await_slots(A="running", B="empty")

    refused = guest.admin.api("system update", url=f"http://{HOST}/damaged.raucb", timeout=900)
    assert "signature" in refused.json()["error"]
    for name, outcome, other_slot in ("lernas", "done", "previous"), ("broken", "failed", "failed"):
        guest.admin.call("update start", url=f"http://{HOST}/{name}.raucb")
        ended = guest.wait_until(lambda: [row for row in guest.ask("update list") or []
                                          if row["state"] in ("done", "failed")], "has ended the update")
        assert ended[0]["state"] == outcome, ended
        assert guest.states("system list", "slot") == {"A": other_slot, "B": "running"}
    assert guest.slots_started() == ["A", "B", "A", "B"]


TARGET = "iqn.2030-01.org.example:disk"
PORTALS = HOST, f"{NETWORK}.2"


def await_paths(guest, working):
    guest.wait_until(lambda: [row["working"] for row in guest.ask("multipath list") or []] == [str(working)],
                     f"has {working} paths to the disk")


def connect_disk(guest):
    for portal in PORTALS:
        guest.admin.call("iscsi add", portal=portal)
    await_paths(guest, 2)


def offer_disk(site):
    site.ip(f"address add {PORTALS[1]}/24 dev lan")
    site.offer_iscsi_disk(TARGET)


def disks_offered(guest):
    return {Path(disk["path"]).name: disk["holds"] for disk in guest.admin.call("disk list")}


def test_what_the_machine_page_sets_works_and_outlives_a_power_cut(site, request):
    guest, key = Guest(site, 1), site.directory / "key"
    run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key)
    offer_disk(site)
    site.offer_time()
    guest.begin_setup()
    # Neither the empty DVD drive nor the empty system slot may pass for a blank disk.
    local_disks = {"virtio-boot": "gpt", "virtio-shared": None}
    assert disks_offered(guest) == local_disks and guest.admin.call("multipath list") == []
    ports = [row["name"] for row in guest.admin.call("network list")]
    assert [row["in_use"] for row in guest.admin.call("network list")] == [f"{guest.address}/24", ""]
    assert guest.admin.api("network set", name=ports[0], address="a\n[Link]").json()["field"] == "address"
    guest.admin.call("system authorize", keys=key.with_suffix(".pub").read_text())
    guest.admin.call("time set", servers=[HOST])
    connect_disk(guest)
    guest.admin.call("network create", name="bond0", ports=ports, address=f"{NETWORK}.21/24")
    guest.address = guest.admin.host = f"{NETWORK}.21"
    guest.wait_until(lambda: guest.ask("network list"), "answers on the bond")
    guest.admin.call("network create", name="storage", ports=["bond0"], vlan=7, address="198.19.254.21/24")
    guest.await_slots(A="running", B="empty")

    guest.power_off()
    guest.power_on()
    found_cluster(guest)
    assert {row["name"]: (row["kind"], row["in_use"]) for row in guest.admin.call("network list")} == {
        **dict.fromkeys(ports, ("member", "")), "bond0": ("bond", f"{NETWORK}.21/24"),
        "storage": ("vlan", "198.19.254.21/24")}
    guest.wait_until(lambda: guest.states("time list", "servers") == {HOST: "synchronized"}, "has the time")
    await_paths(guest, 2)
    assert run(*site.inside("ssh", "-F", "none", "-i", key, "-o", "StrictHostKeyChecking=no", "-o",
                            "UserKnownHostsFile=/dev/null", f"root@{guest.address}", "whoami")) == "root\n"
    added, = disks_offered(guest).keys() - local_disks.keys()
    assert added.startswith("dm-name-")

    browser = Browser(request, site.netns)
    browser.log_in(guest.address, "admin", PASSWORD)
    browser.click("Machine")
    browser.expect("Machine: head1")
    for width, scheme in LOOKS:
        browser.look(width, scheme)
        browser.photograph(f"machine-{width}-{scheme}")
        assert browser.width() <= width
    assert browser.errors() == [] and added in browser.text()
    guest.admin.log_in("admin", PASSWORD)
    assert {link for link in guest.admin.get("/machine").links if "network/delete" in link} == {
        "/do/network/delete?name=bond0", "/do/network/delete?name=storage"}

    assert "carries storage" in guest.admin.api("network delete", name="bond0").json()["error"]
    guest.admin.call("network delete", name="storage")
    guest.wait_until(lambda: guest.states("network list", "name").keys() == {"bond0", *ports}, "has no VLAN")
    guest.admin.call("iscsi remove", target=TARGET)
    assert guest.admin.call("iscsi list") == []
    guest.wait_until(lambda: guest.ask("multipath list") == [], "has no multipath disk")
    assert disks_offered(guest) == local_disks


def test_a_volume_on_iscsi_outlives_each_of_its_paths_and_a_restart(site):
    guest = Guest(site, 1)
    offer_disk(site)
    found_cluster(guest)
    connect_disk(guest)
    disk = guest.admin.call("multipath list")[0]["disk"]
    serve_share(guest, disk)
    assert "a volume has a disk there" in guest.admin.api("iscsi remove", target=TARGET).json()["error"]
    for portal in PORTALS:
        site.ip(f"rule add from {portal} ipproto tcp sport 3260 blackhole")
        use_share(site, "write_file", f"/{portal}", b"by the other path")
        await_paths(guest, 1)
        site.ip(f"rule delete from {portal} ipproto tcp sport 3260 blackhole")
        await_paths(guest, 2)

    guest.await_slots(A="running", B="empty")
    guest.admin.call("system restart")
    guest.wait_until(lambda: guest.slots_started() == ["A", "A"], "starts again")
    await_service(guest)
    await_paths(guest, 2)
    assert [(row["path"], row["state"]) for row in guest.admin.call("disk list") if row["volume"]] == [
        (disk, "online")]
    for portal in PORTALS:
        assert use_share(site, "read_file", f"/{portal}", smb=True) == b"by the other path"
