"""The package and the image, as they are shipped."""
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import pytest

from harness import REPOSITORY, Lab
from harness.client import Client
from harness.nfs import Nfs
from harness.smb import Smb
from web.guest import HOST, NETWORK, Guest, Site
from web.visitor import Visitor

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


def test_the_package_runs_a_lab_away_from_the_checkout(scratch, request):
    run("make", "deb")
    run("dpkg-deb", "--extract", next(BUILD.glob("lernas_*.deb")), scratch)
    assert subprocess.run(["grep", "-rlF", REPOSITORY, scratch]).returncode == 1
    lab = Lab(program=scratch / "usr/bin/lernas")
    request.addfinalizer(lab.down)
    head = lab.up(heads=1).heads[0]
    lab.nfs(head).write_file("/file", b"packaged")
    assert lab.smb(head).read_file("/file") == b"packaged"
    assert "Cluster lab" in Visitor(lab.netns, head.vip).log_in("admin", lab.info["admin_password"]).text


def test_the_image_holds_no_key_name_or_source_of_its_builder(image):
    system = BUILD / "image/system.squashfs"
    names = run("unsquashfs", "-lc", "-d", "", system).splitlines()
    personal = ("/etc/apt/sources", "/etc/apt/auth.conf", "/etc/ssh/ssh_host", "/etc/iscsi/initiatorname",
                "/var/lib/lernas", "/var/log", "/var/lib/apt/lists", "/var/lib/systemd/random-seed")
    assert [name for name in names if name.startswith(personal)] == []
    assert run("unsquashfs", "-cat", system, "/etc/machine-id", "/etc/hostname") == "lernas\n"
    assert run("unsquashfs", "-cat", system, "/etc/shadow").startswith("root:*:")


@pytest.fixture
def site(image, scratch, request):
    run("truncate", "--size=2G", scratch / "shared.img")
    return Site(request, scratch)


def found_cluster(guest):
    guest.begin_setup()
    guest.admin.call("cluster create", name="nas", head=guest.name, address=guest.address, cache_size="128M",
                     share_mode="0777")
    guest.admin.call("account create", name="admin", password=PASSWORD)
    guest.admin.token = guest.admin.call("session start", name="admin", password=PASSWORD)["token"]


def test_two_guests_share_a_disk_and_one_serves_when_the_other_is_off(site, request):
    first, second = (Guest(site, number, site.directory / "shared.img") for number in (1, 2))
    found_cluster(first)
    first.admin.call("volume create", name="pool", disks=["/dev/disk/by-id/virtio-shared"])
    first.admin.call("share create", name="data")
    first.admin.call("user create", name="ann", password=PASSWORD)
    first.admin.call("address add", address=VIP)
    second.begin_setup()
    second.admin.call("cluster join", token=first.admin.call("cluster token")["token"], head=second.name,
                      address=second.address)
    second.admin.token = first.admin.token

    def connect(kind, *arguments):
        client = Client(kind.__name__, site.netns, partial(kind, VIP, "data", *arguments))
        request.addfinalizer(client.disconnect)
        return client

    def serves(guest):
        return any(each["head"] == guest.name and each["smb"] for each in guest.ask("address list") or [])

    def is_ready(head):
        return head["smb"] and head["guards"]["tie_breaker"] not in ("failing", "off")

    second.wait_until(lambda: sum(map(is_ready, second.ask("head list") or [])) == 2, "is ready to take over")
    first.wait_until(partial(serves, first), "serves")
    writer = connect(Nfs, 3)
    writer.write_file("/file", b"on the shared disk")
    writer.disconnect()
    first.power_off()
    second.wait_until(partial(serves, second), "takes over")
    assert connect(Nfs, 3).read_file("/file") == b"on the shared disk"
    assert connect(Smb, "ann", PASSWORD).read_file("/file") == b"on the shared disk"


def make_broken_update(directory):
    """Properly signed, with a kernel that boots but nothing for it to run."""
    run("unsquashfs", "-d", directory / "broken", BUILD / "image/system.squashfs", "/boot", "/vmlinuz",
        "/initrd.img")
    run("mksquashfs", directory / "broken", directory / "broken.squashfs", "-noD")
    run("appliance/image/make-update", directory / "broken.squashfs", BUILD / "update.key",
        BUILD / "update.crt", directory / "broken.raucb")


def test_an_update_installs_a_broken_one_falls_back_and_a_damaged_one_is_refused(site):
    guest = Guest(site, 1, site.directory / "shared.img")
    make_broken_update(site.directory)
    shutil.copy(BUILD / "lernas.raucb", site.directory)
    bundle = (site.directory / "broken.raucb").read_bytes()
    (site.directory / "damaged.raucb").write_bytes(bundle[:-40] + bytes(32) + bundle[-8:])
    found_cluster(guest)
    guest.await_slots(A="running", B="empty")

    def update(name):
        return guest.admin.api("system update", url=f"http://{HOST}/{name}.raucb", timeout=900)

    assert "signature" in update("damaged").json()["error"]
    assert update("lernas").status == 200
    guest.admin.call("system restart")
    guest.await_slots(A="previous", B="running")
    assert update("broken").status == 200
    guest.admin.call("system restart")
    guest.await_slots(A="failed", B="running")
    assert guest.slots_started() == ["A", "B", "A", "B"]


def test_a_fixed_address_and_a_vlan_are_set_through_the_api_and_outlive_a_power_cut(site):
    guest = Guest(site, 1, site.directory / "shared.img")
    guest.begin_setup()
    port = guest.admin.call("network list")[0]["name"]
    assert guest.admin.api("network set", name=port, address="a\n[Link]").json()["field"] == "address"
    guest.admin.call("network create", name="storage", ports=[port], vlan=7, address="198.19.254.1/24")
    guest.admin.call("network set", name=port, address=f"{NETWORK}.21/24")
    guest.power_off()
    guest.address = guest.admin.host = f"{NETWORK}.21"
    guest.power_on()
    guest.begin_setup()
    assert {row["name"]: row["in_use"] for row in guest.admin.call("network list")} == {
        port: f"{NETWORK}.21/24", "storage": "198.19.254.1/24"}
