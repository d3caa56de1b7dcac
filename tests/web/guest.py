"""QEMU guests that boot the image, on a network of their own."""
import re
import socket
import struct
import subprocess
import threading
import time
import uuid

from harness import REPOSITORY, wait_until
from harness.network import network_namespace
from harness.visitor import Visitor

NETWORK = "198.19.255"
HOST = f"{NETWORK}.1"
BOOT_SECONDS = 1800
NTP_EPOCH = 2_208_988_800  # from 1900 to 1970


class Site:
    """A namespace with a bridge, a DHCP server and a web server for `directory`. It has no way out."""

    def __init__(self, request, directory):
        self.request, self.directory, self.netns = request, directory, "lernas-site-" + uuid.uuid4().hex[:8]
        subprocess.run(["ip", "netns", "add", self.netns], check=True)
        request.addfinalizer(lambda: subprocess.run(["ip", "netns", "delete", self.netns], check=True))
        subprocess.run(["truncate", "--size=2G", directory / "shared.img"], check=True)
        self.ip("link set lo up", "link add lan up type bridge", f"address add {HOST}/24 dev lan")
        self.start("dnsmasq", "--keep-in-foreground", "--conf-file=/dev/null", "--port=0", "--pid-file",
                   "--leasefile-ro", f"--dhcp-range={NETWORK}.0,static",
                   *(f"--dhcp-host=52:54:00:00:00:1{n},{NETWORK}.1{n}" for n in (1, 2)))
        self.start("/usr/bin/python3", "-m", "http.server", "--bind", HOST, "--directory", directory, "80")

    def ip(self, *commands):
        for command in commands:
            subprocess.run(["ip", "-n", self.netns, *command.split()], check=True)

    def inside(self, *command):
        return ["ip", "netns", "exec", self.netns, *map(str, command)]

    def start(self, *command):
        process = subprocess.Popen(self.inside(*command), stdin=subprocess.DEVNULL)
        self.request.addfinalizer(lambda: (process.kill(), process.wait()))
        return process

    def offer_time(self):
        with network_namespace(self.netns):
            server = socket.socket(type=socket.SOCK_DGRAM)
        server.bind((HOST, 123))
        server.settimeout(1)
        ended = threading.Event()

        def serve():
            with server:
                while not ended.is_set():
                    try:
                        question, client = server.recvfrom(48)
                    except TimeoutError:
                        continue
                    now = struct.pack(">Q", int((time.time() + NTP_EPOCH) * 2**32) % 2**64)
                    header = struct.pack(">BBBb8x4s", 0x24, 1, 6, -20, b"LOCL")  # version 4, stratum 1
                    server.sendto(header + now + question[40:] + now + now, client)

        threading.Thread(target=serve).start()
        self.request.addfinalizer(ended.set)

    def tell_array(self, words):
        command = self.inside("env", f"TGT_IPC_SOCKET={self.directory}/tgtd", "tgtadm", "--lld", "iscsi")
        return subprocess.run(command + words.split()).returncode == 0

    def offer_iscsi_disk(self, target):
        """At each of the site's addresses."""
        self.start("env", f"TGT_IPC_SOCKET={self.directory}/tgtd", "tgtd", "--foreground")
        wait_until(lambda: self.tell_array(f"--mode target --op new --tid 1 --targetname {target}"),
                   "tgtd listens")
        self.offer_lun(1, "1G")
        assert self.tell_array("--mode target --op bind --tid 1 --initiator-address ALL")

    def offer_lun(self, number, size):
        """tgtd takes a new size only for a new LUN, which gets the identity that its number had."""
        file, lun = self.directory / f"lun{number}.img", f"--mode logicalunit --tid 1 --lun {number}"
        assert not file.exists() or self.tell_array(f"{lun} --op delete")
        subprocess.run(["truncate", f"--size={size}", file], check=True)
        assert self.tell_array(f"{lun} --op new --backing-store {file}")

    def demand_chap(self, user, password, outgoing=""):
        assert self.tell_array(f"--mode account --op new --user {user} --password {password}")
        assert self.tell_array(f"--mode account --op bind --tid 1 --user {user} {outgoing}")


class Guest:
    def __init__(self, site, number, image=REPOSITORY / "build/lernas.img", sector=512):
        """DHCP knows only the numbers 1 and 2."""
        self.sector, self.keyboard = sector, site.directory / f"keyboard{number}"
        self.site, self.number, self.shared_disk = site, number, site.directory / "shared.img"
        self.name, self.address = f"head{number}", f"{NETWORK}.1{number}"
        self.disk, self.console = site.directory / f"{self.name}.img", site.directory / f"{self.name}.console"
        self.admin = Visitor(site.netns, self.address)
        subprocess.run(["cp", "--sparse=always", image, self.disk], check=True)
        subprocess.run(["truncate", "--size=5G", self.disk], check=True)
        for tap in f"tap{number}", f"spare{number}":
            site.ip(f"tuntap add {tap} mode tap", f"link set {tap} up master lan")
        self.power_on()

    def power_on(self):
        self.console.write_text("")
        self.emulate()

    def emulate(self):
        """QEMU ends when the guest resets itself, so that each boot gets a fresh emulator."""
        # Always emulated: a nested virtual machine may offer a KVM that cannot run the firmware.
        self.qemu = self.site.start(
            "qemu-system-x86_64", "-machine", "q35,accel=tcg", "-m", "2G", "-display", "none",
            "-cpu", "qemu64,+rdrand", "-bios", "/usr/share/ovmf/OVMF.fd", "-no-reboot",
            "-chardev", f"socket,id=console,path={self.keyboard},server=on,wait=off,"
                        f"logfile={self.console},logappend=on",
            "-serial", "chardev:console",
            "-nic", f"tap,ifname=tap{self.number},script=no,model=virtio,mac=52:54:00:00:00:1{self.number}",
            "-nic", f"tap,ifname=spare{self.number},script=no,model=virtio,mac=52:54:00:00:00:2{self.number}",
            "-drive", f"file={self.disk},format=raw,if=none,id=boot",
            "-device", "virtio-blk,drive=boot,serial=boot,bootindex=0,"
            f"logical_block_size={self.sector},physical_block_size={self.sector}",
            "-drive", f"file={self.shared_disk},format=raw,if=none,id=shared,cache=none",
            "-device", "virtio-blk,drive=shared,serial=shared,share-rw=on")

    def power_off(self):
        self.qemu.kill()
        self.qemu.wait()

    def screen(self):
        return self.console.read_text(errors="replace")

    def type(self, line):
        with socket.socket(socket.AF_UNIX) as keyboard:
            keyboard.connect(str(self.keyboard))
            shown = len(self.screen())
            keyboard.sendall(line.encode() + b"\r")
            wait_until(lambda: line in self.screen()[shown:], "the line is echoed")

    def authorize(self):
        if not (key := self.site.directory / "key").exists():
            subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key], check=True)
        self.admin.call("system authorize", keys=key.with_suffix(".pub").read_text())

    def shell(self, script):
        """After `authorize`."""
        command = self.site.inside("ssh", "-q", "-F", "none", "-i", self.site.directory / "key",
                                   "-o", "StrictHostKeyChecking=no", "-o", "UserKnownHostsFile=/dev/null",
                                   f"root@{self.address}", "bash -e")
        return subprocess.check_output(command, input=script, text=True)

    def slots_started(self):
        return re.findall(r"lernas: starting slot (.)", self.screen())

    def wait_until(self, predicate, what):
        def look():
            if self.qemu.poll() is not None:
                assert self.qemu.returncode == 0 and "Power down" not in self.screen(), self.screen()[-3000:]
                self.emulate()
            return predicate()

        try:
            return wait_until(look, f"{self.name} {what}", timeout=BOOT_SECONDS, interval=5)
        except TimeoutError as error:
            error.add_note(self.screen()[-3000:])
            raise

    def ask(self, operation):
        """None while the guest does not answer."""
        try:
            answer = self.admin.api(operation, timeout=60)
        except OSError:
            return None
        return answer.json() if answer.status == 200 else None

    def begin_setup(self):
        greeting = rf"https://{self.address}/ in a browser\.\s+Set-up code: (\S+)\s"
        code = self.wait_until(lambda: re.search(greeting, self.screen()), "shows its address and code")[1]
        self.wait_until(lambda: self.ask("setup show"), "answers")
        self.admin.token = self.admin.call("setup start", code=code)["token"]

    def await_slots(self, **states):
        self.wait_until(lambda: self.states("system list", "slot") == states, f"has the slots {states}")

    def states(self, operation, key):
        return {row[key]: row["state"] for row in self.ask(operation) or []}
