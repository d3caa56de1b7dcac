"""A real Linux kernel as a client of the lab: User-Mode Linux, in the client namespace.

The guest sees this machine's files read-only, so it runs this machine's programs. /tmp, /run and /mnt are its
own. It has an address of its own on the client network, and runs rpcbind and statd, as NFSv3 locks require.

    with Kernel(lab) as kernel:
        top = kernel.mount_nfs(lab.heads[0], "data", "4.2")
        kernel.run(as_user(f"ls {top}"))

It mounts as a new user would, with no option but the version or the credentials.
"""
import contextlib
import ipaddress
import itertools
import json
import os
import shlex
import shutil
import signal
import socket
import subprocess
import tempfile
from pathlib import Path

from harness import wait_until
from harness.identities import USER_UID, USERS_GID
from harness.uml import UML

PORT = 7000
FIRST_HOST_NUMBER = 230
guest_numbers = itertools.cycle(range(20))

INIT = """#!/bin/bash
export PATH=/usr/sbin:/usr/bin:/sbin:/bin HOME=/tmp PYTHONDONTWRITEBYTECODE=1
mount -t proc proc /proc
mount -t sysfs sysfs /sys
for own in /run /mnt /var/lib/nfs; do mount -t tmpfs tmpfs $own; done
cp {agent} /run/agent.py
mount -t tmpfs tmpfs /tmp
mkdir -p /run/lib/modules /run/rpcbind /var/lib/nfs/sm /var/lib/nfs/sm.bak
ln -s /usr/lib/uml/modules/* /run/lib/modules/
printf '#!/bin/sh\\nexec /sbin/modprobe -d /run "$@"\\n' >/run/modprobe
chmod +x /run/modprobe
echo /run/modprobe >/proc/sys/kernel/modprobe
hostname {name}
ip link set lo up
ip link set vec0 up
ip address add {address} dev vec0
rpcbind
rpc.statd --no-notify
exec python3 -I -S /run/agent.py {port}
"""


def as_user(script, uid=USER_UID, gid=USERS_GID, groups=()):
    """The script, run by the lab's user or by another."""
    return shlex.join(["setpriv", f"--reuid={uid}", f"--regid={gid}",
                       "--groups=" + ",".join(map(str, [gid, *groups])),
                       "bash", "-e", "-o", "pipefail", "-c", script])


class Job:
    """A bash script that runs in the guest, with -e and pipefail."""

    def __init__(self, link, script):
        self.link, self.script = link, script
        link.sendall(json.dumps(script).encode() + b"\n")

    def outcome(self, timeout=300):
        """Its exit status and its output."""
        self.link.settimeout(timeout)
        with self.link, self.link.makefile() as answer:
            return tuple(json.load(answer))

    def result(self, timeout=300):
        """Its output. Fails unless it exits 0."""
        status, output = self.outcome(timeout)
        assert status == 0, f"exit status {status} from\n{self.script}\n{output}"
        return output


class Kernel:
    def __init__(self, lab):
        self.lab, self.number, self.mounts = lab, next(guest_numbers), itertools.count()
        self.tap = f"guest{self.number}"

    def ip(self, *arguments):
        return subprocess.check_output(["ip", "-json", "-n", self.lab.netns, *map(str, arguments)])

    def plug_in(self):
        """The client namespace routes for the guest, and answers ARP for it on both sides."""
        route, = json.loads(self.ip("route", "get", self.lab.heads[0].vip))
        self.address = str(ipaddress.ip_network(route["prefsrc"] + "/24", strict=False)[
            FIRST_HOST_NUMBER + self.number])
        self.ip("tuntap", "add", self.tap, "mode", "tap")
        self.ip("link", "set", self.tap, "up")
        self.ip("route", "add", self.address, "dev", self.tap, "src", route["prefsrc"])
        with self.lab.client_network():
            for device in (self.tap, route["dev"]):
                for setting, value in (("conf/{}/forwarding", 1), ("conf/{}/proxy_arp", 1),
                                       ("neigh/{}/proxy_delay", 0)):
                    Path("/proc/sys/net/ipv4", setting.format(device)).write_text(str(value))

    def __enter__(self):
        self.path = Path(tempfile.mkdtemp(prefix="lernas-kernel-", dir="/var/tmp"))
        self.plug_in()
        init = self.path / "init"
        init.write_text(INIT.format(agent=Path(__file__).with_name("kernel_agent.py"), name=self.tap,
                                    address=self.address + "/15", port=PORT))
        init.chmod(0o755)
        with open(self.path / "console", "w") as console:
            self.process = subprocess.Popen(self.lab.in_client(
                *UML, "mem=512M", "root=/dev/root", "rootfstype=hostfs", "rootflags=/", "ro",
                f"uml_dir={self.path}", "con=null", "con0=null,fd:1", f"init={init}",
                f"vec0:transport=tap,ifname={self.tap},depth=128,gro=1,mac=02:00:00:00:01:{self.number:02x}"),
                stdin=subprocess.DEVNULL, stdout=console, stderr=console, start_new_session=True)
        try:
            self.run("true")
        except BaseException as error:
            error.add_note((self.path / "console").read_text(errors="replace")[-3000:])
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        """Powers the guest off."""
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        self.ip("link", "delete", self.tap)
        shutil.rmtree(self.path)

    def start(self, script):
        def connected():
            assert self.process.poll() is None, "the guest has stopped"
            try:
                with self.lab.client_network():
                    return socket.create_connection((self.address, PORT), timeout=1)
            except OSError:
                return None
        return Job(wait_until(connected, "the guest answers", timeout=300), script)

    def run(self, script, timeout=300):
        return self.start(script).result(timeout)

    def mount(self, source, type, options):
        """Returns the mount point."""
        point = f"/mnt/{next(self.mounts)}"
        self.run(f"mkdir {point}; mount -t {type} -o {options} '{source}' {point}")
        return point

    def mount_nfs(self, head, path, version):
        """`path` is a share, or a directory in one."""
        return self.mount(f"{head.vip}:/{path}", "nfs", f"vers={version}")

    def mount_cifs(self, head, share):
        # On a busy machine, loading these in the middle of a negotiation makes the client give it up.
        self.run("modprobe -d /run -a cifs ctr gcm ghash_generic sha512_generic cmac hmac nls_utf8")
        return self.mount(f"//{head.vip}/{share}", "cifs", f"user={self.lab.user},pass={self.lab.password}")
