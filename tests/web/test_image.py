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


@pytest.fixture
def site(image, scratch, request):
    run("ln", "--symbolic", BUILD / "lernas.raucb", scratch)
    return Site(request, scratch)


def found_cluster(guest):
    guest.begin_setup()
    # An emulated processor stalls for seconds.
    guest.admin.call("cluster create", name="nas", head=guest.name, address=guest.address, cache_size="128M",
                     share_mode="0777", patience="8s", discovery=False)
    guest.admin.call("account create", name="admin", password=PASSWORD)
    guest.admin.token = guest.admin.call("session start", name="admin", password=PASSWORD)["token"]


def await_service(guest):
    guest.wait_until(lambda: any(each["head"] == guest.name and each["smb"]
                                 for each in guest.ask("address list") or []), "serves")


def test_two_guests_share_a_disk_and_one_serves_when_the_other_is_off(site, request):
    first, second = Guest(site, 1), Guest(site, 2)
    found_cluster(first)
    first.admin.call("volume create", name="pool", disks=["/dev/disk/by-id/virtio-shared"])
    first.admin.call("share create", name="data")
    first.admin.call("user create", name="ann", password=PASSWORD)
    first.admin.call("address add", address=VIP)
    await_service(first)
    second.begin_setup()
    second.admin.call("cluster join", token=first.admin.call("cluster token")["token"], head=second.name,
                      address=second.address)
    second.admin.token = first.admin.token

    def use(method, *arguments, smb=False):
        connect = partial(Smb, VIP, "data", "ann", PASSWORD) if smb else partial(Nfs, VIP, "data", 3)
        client = Client("a client", site.netns, connect)
        try:
            return getattr(client, method)(*arguments)
        finally:
            client.disconnect()

    def is_ready(head):
        return head["ready"] and head["smb"] and head["guards"]["tie_breaker"] not in ("failing", "off")

    second.wait_until(lambda: sum(map(is_ready, second.ask("head list") or [])) == 2, "could take over")
    await_service(first)
    use("write_file", "/file", b"on the shared disk")
    assert use("read_file", "/file", smb=True) == b"on the shared disk"

    first.power_off()
    await_service(second)
    assert use("read_file", "/file") == use("read_file", "/file", smb=True) == b"on the shared disk"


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


def test_what_the_machine_page_sets_works_and_outlives_a_power_cut(site):
    guest, target = Guest(site, 1), "iqn.2030-01.org.example:disk"
    key = site.directory / "key"
    run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key)
    site.ip(f"address add {NETWORK}.2/24 dev lan")
    site.offer_iscsi_disk(target)
    guest.begin_setup()
    ports = [row["name"] for row in guest.admin.call("network list")]
    assert guest.admin.api("network set", name=ports[0], address="a\n[Link]").json()["field"] == "address"
    guest.admin.call("system authorize", keys=key.with_suffix(".pub").read_text())
    guest.admin.call("time set", servers=[HOST])
    for portal in HOST, f"{NETWORK}.2":
        guest.admin.call("iscsi add", portal=portal)
    guest.admin.call("network create", name="bond0", ports=ports, address=f"{NETWORK}.21/24")
    guest.address = guest.admin.host = f"{NETWORK}.21"
    guest.wait_until(lambda: guest.ask("network list"), "answers on the bond")
    guest.admin.call("network create", name="storage", ports=["bond0"], vlan=7, address="198.19.254.21/24")
    guest.await_slots(A="running", B="empty")

    guest.power_off()
    guest.power_on()
    guest.begin_setup()
    assert {row["name"]: row["in_use"] for row in guest.admin.call("network list")} == {
        **dict.fromkeys(ports, ""), "bond0": f"{NETWORK}.21/24", "storage": "198.19.254.21/24"}
    assert guest.admin.call("time list")[0]["servers"] == HOST
    guest.wait_until(lambda: [row["working"] for row in guest.ask("multipath list") or []] == ["2"],
                     "has two paths to the disk")
    assert run(*site.inside("ssh", "-F", "none", "-i", key, "-o", "StrictHostKeyChecking=no", "-o",
                            "UserKnownHostsFile=/dev/null", f"root@{guest.address}", "whoami")) == "root\n"
    offered = [disk["path"] for disk in guest.admin.call("disk list") if disk["bytes"] == 1 << 30]
    assert len(offered) == 1 and "/dm-" in offered[0]
    guest.admin.call("iscsi remove", target=target)
    assert guest.admin.call("iscsi list") == []
