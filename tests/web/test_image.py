"""The image, as it is shipped, in emulated machines."""
import contextlib
import re
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest

from harness import REPOSITORY
from harness.client import Client
from harness.nfs import Nfs
from harness.raw import found_in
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
                "/etc/nvme/host", "/etc/.resolv", "/var/lib/lernas", "/var/log", "/var/lib/apt/lists",
                "/var/lib/systemd/random-seed")
    assert "/etc/hostname" in names and [name for name in names if name.startswith(personal)] == []
    assert run("unsquashfs", "-cat", system, "/etc/machine-id", "/etc/hostname") == "lernas\n"
    assert re.search(r"^root:\*:", run("unsquashfs", "-cat", system, "/etc/shadow"), re.MULTILINE)
    ours = [name for name in names if "lernas" in name]
    assert bytes(REPOSITORY) not in subprocess.check_output(["unsquashfs", "-cat", system, *ours])


def test_the_image_has_what_real_servers_need(image):
    system = BUILD / "image/system.squashfs"
    listing = run("unsquashfs", "-l", "-d", "", system)
    for name in "fence_ipmilan fence_redfish ipmitool ql2500_fw.bin bnx2x-e2- ddp/ice cxgb4/t6fw".split():
        assert name in listing
    assert 'VERSION_ID="13"' in run("unsquashfs", "-cat", system, "/usr/lib/os-release")
    initramfs = subprocess.check_output(["unsquashfs", "-cat", system,
                                         re.search(r"/boot/initrd\S+", listing)[0]])
    assert b"microcode/GenuineIntel.bin" in initramfs and b"microcode/AuthenticAMD.bin" in initramfs


@pytest.fixture
def site(image, scratch, request):
    run("ln", "--symbolic", BUILD / "lernas.raucb", scratch)
    return Site(request, scratch)


def found_cluster(guest, name="nas"):
    guest.begin_setup()
    # An emulated processor stalls for seconds.
    guest.admin.call("cluster create", name=name, head=guest.name, address=guest.address, cache_size="128M",
                     patience="8s", discovery=False)
    guest.admin.call("account create", name="admin", password=PASSWORD)
    guest.admin.token = guest.admin.call("session start", name="admin", password=PASSWORD)["token"]


def await_service(guest):
    guest.wait_until(lambda: any(each["head"] == guest.name and each["smb"]
                                 for each in guest.ask("address list") or []), "serves")


def serve_share(guest, disk, **options):
    guest.admin.call("volume create", name="pool", disks=[disk], **options)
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


def await_both(guest):
    def is_ready(head):
        return head["ready"] and head["smb"] and head["guards"]["tie_breaker"] not in ("failing", "off")

    guest.wait_until(lambda: sum(map(is_ready, guest.ask("head list") or [])) == 2, "could take over")


def join(first, second):
    second.begin_setup()
    assert first.admin.certificate() != second.admin.certificate()
    assert first.admin.call("iscsi show") != second.admin.call("iscsi show")
    second.admin.call("cluster join", token=first.admin.call("cluster token")["token"], head=second.name,
                      address=second.address)
    second.admin.token = first.admin.token
    await_both(second)
    await_service(first)


def test_two_guests_share_a_disk_and_one_serves_when_the_other_is_off(site):
    first, second = Guest(site, 1), Guest(site, 2)
    found_cluster(first)
    serve_share(first, "/dev/disk/by-id/virtio-shared")
    join(first, second)
    use = partial(use_share, site)
    use("write_file", "/file", b"on the shared disk")
    assert use("read_file", "/file", smb=True) == b"on the shared disk"

    first.power_off()
    await_service(second)
    assert use("read_file", "/file") == use("read_file", "/file", smb=True) == b"on the shared disk"

    second.admin.call("cluster shutdown", yes=True)
    second.qemu.wait(600)
    assert "Power down" in second.screen()


def test_two_guests_share_an_encrypted_disk_that_shows_nothing(site):
    first, second = Guest(site, 1), Guest(site, 2)
    found_cluster(first, "marker-of-nas")
    serve_share(first, "/dev/disk/by-id/virtio-shared", encrypt=True)
    join(first, second)
    use_share(site, "write_file", "/marker-of-a-name", data := b"marker-of-data " * 20000)
    assert disks_offered(second) == {"virtio-boot": "gpt", "virtio-shared": None}

    first.power_off()
    await_service(second)
    assert use_share(site, "read_file", "/marker-of-a-name", smb=True) == data
    assert [volume["encryption"] for volume in second.admin.call("volume list")] == ["encrypted"]
    assert found_in(first.shared_disk, {"header": b"aes-xts-plain64", "ours": b"marker-of-"}) == {"header"}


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


def connect_disk(guest, **chap):
    for portal in PORTALS:
        guest.admin.call("iscsi add", portal=portal, **chap)
    await_paths(guest, 2)


def offer_disk(site):
    site.ip(f"address add {PORTALS[1]}/24 dev lan")
    site.offer_iscsi_disk(TARGET)


def disks_offered(guest):
    return {Path(disk["path"]).name: disk["holds"] for disk in guest.admin.call("disk list")}


def test_what_the_machine_page_sets_works_and_outlives_a_power_cut(site, request):
    guest = Guest(site, 1)
    offer_disk(site)
    site.offer_time()
    guest.begin_setup()
    # Neither the empty DVD drive nor the empty system slot may pass for a blank disk.
    local_disks = {"virtio-boot": "gpt", "virtio-shared": None}
    assert disks_offered(guest) == local_disks and guest.admin.call("multipath list") == []
    ports = [row["name"] for row in guest.admin.call("network list")]
    assert [row["in_use"] for row in guest.admin.call("network list")] == [f"{guest.address}/24", ""]
    assert guest.admin.api("network set", name=ports[0], address="a\n[Link]").json()["field"] == "address"
    guest.authorize()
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
    assert guest.shell("whoami; systemctl --failed --no-legend") == "root\n"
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


@contextlib.contextmanager
def silence(site, *portals):
    site.ip(*(f"rule add from {portal} ipproto tcp sport 3260 blackhole" for portal in portals))
    yield
    site.ip(*(f"rule delete from {portal} ipproto tcp sport 3260 blackhole" for portal in portals))


def restart(guest):
    boots = len(guest.slots_started())
    guest.wait_until(lambda: "running" in guest.states("system list", "slot").values(), "has proved itself")
    guest.admin.call("system restart")
    guest.wait_until(lambda: len(guest.slots_started()) > boots, "starts again")


def test_a_volume_on_iscsi_outlives_its_paths_and_keeps_its_reservation(site):
    guest = Guest(site, 1)
    offer_disk(site)
    site.demand_chap("head", secret := "s3cret=$(x)'\"&")
    site.demand_chap("array", "another-secret", "--outgoing")
    found_cluster(guest)
    guest.authorize()
    refused = guest.admin.api("iscsi add", portal=HOST, user="head", password="wrong", timeout=300)
    assert "CHAP" in refused.json()["error"]
    connect_disk(guest, user="head", password=secret, target_user="array", target_password="another-secret")
    assert "s3cret" not in guest.shell("journalctl; lernas audit list; ls /run/lernas")
    disk = guest.admin.call("multipath list")[0]["disk"]
    serve_share(guest, disk)
    assert "a volume has a disk there" in guest.admin.api("iscsi remove", target=TARGET).json()["error"]
    for portal in PORTALS:
        with silence(site, portal):
            use_share(site, "write_file", f"/{portal}", b"by the other path")
            await_paths(guest, 1)
        await_paths(guest, 2)

    with ThreadPoolExecutor() as pool:
        with silence(site, *PORTALS):
            write = pool.submit(use_share, site, "write_file", "/patient", b"after the pause")
            time.sleep(60)
            assert not write.done() and guest.admin.call("multipath list")[0]["state"] == "down"
        write.result()
    await_paths(guest, 2)
    assert guest.slots_started() == ["A"] and use_share(site, "read_file", "/patient") == b"after the pause"

    guest.admin.call("guard set", reservations=True)
    guest.wait_until(lambda: "registered" in str(guest.ask("guard list")), "has registered")
    # As an eviction would. tgtd cannot carry one out, so tests/membership/test_devices.py does that.
    guest.shell(f"mpathpersist --out --reserve --param-rk=0x6c65726e61730001 --prout-type=7 {disk}")
    with silence(site, PORTALS[0]):
        restart(guest)
        await_service(guest)
        use_share(site, "write_file", "/restarted", b"with one path")
    await_paths(guest, 2)
    with silence(site, PORTALS[1]):
        use_share(site, "write_file", "/late", b"by the path that came late")
    await_paths(guest, 2)
    assert "Write Exclusive, all registrants" in guest.shell(f"mpathpersist --in --read-reservation {disk}")
    assert [(row["path"], row["state"]) for row in guest.admin.call("disk list") if row["volume"]] == [
        (disk, "online")]
    for portal in PORTALS:
        assert use_share(site, "read_file", f"/{portal}", smb=True) == b"by the other path"


def total_bytes(guest):
    return guest.admin.call("status")["filesystems"][0]["bytes_total"]


NVME_TARGET = """
modprobe -a nvmet-tcp loop; truncate -s 3G /var/tmp/namespace; cd /sys/kernel/config/nvmet
mkdir -p subsystems/$name/namespaces/1 ports/1
echo 1 >subsystems/$name/attr_allow_any_host
echo -n /var/tmp/namespace >subsystems/$name/namespaces/1/device_path
echo 1 >subsystems/$name/namespaces/1/enable
cd ports/1; echo ipv4 >addr_adrfam; echo tcp >addr_trtype; echo 127.0.0.1 >addr_traddr
echo 4420 >addr_trsvcid
ln -s /sys/kernel/config/nvmet/subsystems/$name subsystems
"""


def test_luns_come_and_grow_over_iscsi_and_nvme_without_a_restart(site):
    guest, subsystem = Guest(site, 1), "nqn.2030-01.org.example:disk"
    offer_disk(site)
    found_cluster(guest)
    guest.authorize()
    connect_disk(guest)
    serve_share(guest, guest.admin.call("multipath list")[0]["disk"])
    before = total_bytes(guest)
    site.offer_lun(1, "2G")
    site.offer_lun(2, "4G")
    guest.admin.call("multipath rescan")
    guest.wait_until(lambda: 4 << 30 in [disk["bytes"] for disk in guest.ask("disk list")],
                     "sees the new one")
    guest.wait_until(lambda: guest.admin.api("volume grow", name="pool")
                     and total_bytes(guest) > 1.9 * before,
                     "has grown")

    assert "no subsystem" in guest.admin.api("nvme add", portal="127.0.0.1").json()["error"]
    guest.shell(f"name={subsystem}\n{NVME_TARGET}")
    guest.admin.call("nvme add", portal="127.0.0.1")
    assert guest.states("nvme list", "subsystem") == {subsystem: "up"}
    namespace, = (disk["path"] for disk in guest.admin.call("disk list") if "nvme" in disk["path"])
    guest.admin.call("nvme remove", subsystem=subsystem)
    assert guest.admin.call("nvme list") == []
    guest.admin.call("nvme add", portal="127.0.0.1:4420")
    guest.admin.call("volume add-disk", name="pool", new_disk=namespace)
    assert "a volume has a disk there" in guest.admin.api("nvme remove", subsystem=subsystem).json()["error"]
    use_share(site, "write_file", "/file", b"on both")
    assert guest.slots_started() == ["A"]


def test_a_head_on_a_4k_disk_says_why_it_has_no_network_and_takes_an_address(site):
    guest = Guest(site, 3, BUILD / "lernas-4k.img", sector=4096)
    port = guest.wait_until(lambda: re.search(r"has no network.\s+(\S+) has a link, but no DHCP",
                                              guest.screen()),
                            "says why")[1]
    for line in "address", port, "nonsense", "0.0.0.0":
        guest.type(line)
    guest.wait_until(lambda: "address must be dhcp, none, or as" in guest.screen(), "refuses it")
    for line in "address", port, f"{guest.address}/24", HOST:
        guest.type(line)
    guest.begin_setup()
    guest.await_slots(A="running", B="empty")


@pytest.fixture(scope="module")
def released_image(image):
    run("make", "build-release-image")
    built, = BUILD.glob("releases/*/build/lernas.img")
    return built


def test_a_cluster_of_the_last_release_rolls_forward_to_this_one_and_back(site, released_image):
    guests = first, second = Guest(site, 1, released_image), Guest(site, 2, released_image)
    offer_disk(site)
    found_cluster(first)
    serve_share(first, "/dev/disk/by-id/virtio-shared")
    join(first, second)
    connect_disk(first)
    first.admin.call("network set", name=first.admin.call("network list")[0]["name"],
                     address=f"{first.address}/24")
    first.authorize()
    use_share(site, "write_file", "/old", b"from before")

    def when(predicate, what):
        return first.wait_until(lambda: second.wait_until(lambda: True, "runs") and predicate(), what)

    def expect_all_kept(*files):
        await_paths(first, 2)
        when(lambda: any(each["smb"] for each in second.ask("address list") or []), "serves")
        for name, data in files:
            assert use_share(site, "read_file", name) == use_share(site, "read_file", name, smb=True) == data

    for guest in guests:
        guest.await_slots(A="running", B="empty")
    first.admin.call("update start", url=f"http://{HOST}/lernas.raucb")
    when(lambda: first.states("update list", "head").get("head1") == "done", "is updated")
    assert "head2 has an older Samba" in str(first.admin.call("status")["warnings"])
    assert use_share(site, "read_file", "/old", smb=True) == b"from before"
    when(lambda: first.states("update list", "head").get("head2") == "done", "has a partner that is updated")
    await_both(first)
    expect_all_kept(("/old", b"from before"))
    assert first.shell(". /etc/os-release; echo $VERSION_ID; systemctl --failed --no-legend") == "13\n"
    first.admin.call("cluster set", discovery=True)
    when(lambda: first.ask("head list")[0]["services"].get("avahi") == "running", "announces the cluster")
    use_share(site, "write_file", "/new", b"from after")

    for guest in guests:
        guest.admin.call("system revert")
        restart(guest)
        guest.await_slots(A="running", B="previous")
        guest.wait_until(lambda: [head["ready"] for head in guest.ask("head list") or []] == [True] * 2,
                         "is back")
    await_both(first)
    expect_all_kept(("/old", b"from before"), ("/new", b"from after"))
    assert [guest.slots_started() for guest in guests] == [["A", "B", "A"]] * 2
