"""The Machine page on a lab's head. The image's own tool reads the network; the programs that it asks about
disks, slots and the time are stand-ins. test_image.py has the real ones."""
import shutil

import pytest

from appliance.test_update import FIT_OUT
from harness import REPOSITORY
from web.browser import LOOKS, Browser

pytestmark = pytest.mark.full

TARGET = "iqn.2030-01.org.example:storage.array1.disk"
MAP = "360000000000000000e00000000010001"
STAND_INS = {
    "iscsiadm": f"echo 192.0.2.1:3260,1 {TARGET}; [ $2 = session ] || echo 192.0.2.2:3260,1 {TARGET}",
    "multipathd": f"[ $2 = maps ] && echo map {MAP} || printf '{MAP} %s\\n' active failed",
    "timedatectl": "echo yes",
    "grub-editenv": "echo ORDER=A B A_OK=1 A_TRY=0 B_OK=0 B_TRY=0",
}
NETWORK = """
mkdir -p /etc/systemd/network && cd /etc/systemd/network
for link in bond0:bond:192.0.2.21 storage:vlan:198.51.100.21; do
    IFS=: read -r name kind address <<<"$link"
    ip link add "$name" up type bridge
    ip address add "$address/24" dev "$name"
    echo "Kind=$kind" >"10-$name.netdev"
    printf '%s\\n' DHCP=no "Address=$address/24" Gateway=192.0.2.254 DNS=192.0.2.53 >"10-$name.network"
done
"""
# The web server has mounts of its own.
MOUNTS = """
mount --bind /run/machine/cmdline /proc/cmdline
nsenter --mount --target "$(pgrep -ox lighttpd)" mount -t overlay -o "lowerdir=$1/lib:/usr/lib" lib /usr/lib
"""


def pass_for_the_image(lab):
    disk = lab.path / "machine"
    tools = disk / "lib/lernas/image"
    shutil.copytree(REPOSITORY / "appliance/image/root/usr/lib/lernas/image", tools)
    (tools / "machine").rename(tools / "real")
    for name, script in {**STAND_INS, "machine": 'PATH=${0%/*}:$PATH exec "${0%/*}/real" "$@"'}.items():
        (tools / name).write_text(f"#!/bin/sh\n{script}\n")
        (tools / name).chmod(0o755)
    for name, text in ("boot_id", "0"), ("cmdline", "rauc.slot=A"), ("lib/lernas/version", "2.0"):
        (disk / name).write_text(text + "\n")
    lab.run(lab.heads[0], "bash", "-ec", FIT_OUT + MOUNTS + NETWORK, "bash", disk)


def test_the_machine_page_fits_and_its_rows_lead_to_their_forms(request, new_lab):
    lab = new_lab(heads=1)
    pass_for_the_image(lab)
    browser = Browser(request, lab.netns)
    browser.log_in(lab.heads[0].vip, lab.info["admin_user"], lab.info["admin_password"])
    browser.click("Machine")
    browser.expect("Machine: head1")
    for width, scheme in LOOKS:
        browser.look(width, scheme)
        browser.photograph(f"machine-{width}-{scheme}")
        assert browser.width() <= width and not browser.scrolls_a_table()
    for words in "198.51.100.21/24", TARGET, f"dm-name-{MAP}", "degraded", "synchronized", "running":
        assert words in browser.text()
    assert browser.errors() == []
    assert {link for link in lab.administrator().get("/machine").links if "network/delete" in link} == {
        "/do/network/delete?name=bond0", "/do/network/delete?name=storage"}
