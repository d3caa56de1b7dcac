"""A cluster on this machine, driven through `lernas lab` as a user would drive it."""
import contextlib
import json
import os
import shlex
import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

from harness.client import Client
from harness.fuse import Fuse
from harness.identities import ROOT, USERS_GID
from harness.network import network_namespace
from harness.nfs import Nfs
from harness.smb import Smb
from harness.visitor import Visitor
from harness.waiting import wait_until

REPOSITORY = Path(__file__).resolve().parents[2]
PROTOCOLS = ("nfs3", "nfs4", "smb")


class Head(NamedTuple):
    name: str
    address: str
    vip: str

    def __str__(self):
        return self.name


def as_options(options):
    return [word for name, value in options.items() if value is not None
            for word in ("--" + name.replace("_", "-"), value) if word is not True]


class Lab:
    """Wherever a method takes a head, a Head or its name will do."""

    def __init__(self, path=None, program=REPOSITORY / "build/bin/lernas", environment=None):
        # Not /tmp: it may be a tmpfs, where sparse disks would eat memory and O_DIRECT is refused.
        self.path = Path(path or tempfile.mkdtemp(prefix="lernas-", dir="/var/tmp"))
        self.program = program
        self.environment = {**os.environ, **(environment or {}), "LERNAS_LAB": str(self.path)}
        self.clients = []
        self.remedies = {}  # for each head that is out of action, the verb that brings it back
        self.drained = set()
        self.unsquashed = False

    # ---- Starting and stopping ----

    def command(self, *arguments, check=True, input=None, timeout=120):
        """Runs `lernas lab ARGUMENTS` on this machine."""
        words = [str(word) for word in (self.program, "lab", *arguments)]
        result = subprocess.run(words, env=self.environment, input=input or "", timeout=timeout,
                                capture_output=True, text=True, errors="surrogateescape")
        if check and result.returncode != 0:
            raise RuntimeError(f"{shlex.join(words[1:])} exited {result.returncode}:\n"
                               f"{result.stdout}{result.stderr}")
        return result

    def up(self, wide_open=False, **options):
        """The options are those of `lernas lab up`, as in disk_size="256M" or disk_faults=True.

        A new lab is put on a real cluster's defaults, unless it is to stay `wide_open`.
        """
        new = not (self.path / "lab.json").exists()
        self.command("up", *as_options(options), timeout=300)
        self.remedies.clear()
        self.load()
        if new and not wide_open and not options.get("blank"):
            self.use_real_defaults()
        return self

    def use_real_defaults(self):
        """`lernas lab up` lets anyone do anything, and so hides the faults that a real cluster would show."""
        self.lernas("cluster", "set", "--share-mode", "0775", "--share-root-squash", "yes",
                    "--share-networks", "")
        self.unsquash_root()
        root = self.nfs(self.heads[0], **ROOT)
        root.chown("/", 0, USERS_GID)
        root.chmod("/", 0o775)
        root.disconnect()
        self.lernas("share", "set", self.share, "--root-squash", "yes", "--networks", "")
        self.unsquashed = False

    def unsquash_root(self):
        """Lets an NFS client's root be root in the lab's share, until the `lab` fixture undoes it."""
        self.lernas("share", "set", self.share, "--root-squash", "no")
        self.unsquashed = True

    def squash_root(self):
        if self.unsquashed:
            self.lernas("share", "set", self.share, "--root-squash", "yes")
            self.unsquashed = False

    def load(self):
        """Learns the names and addresses of a lab that is up."""
        self.info = json.loads(self.command("info", "--json").stdout)
        self.heads = [Head(head["name"], head["address"], head["vip"]) for head in self.info["heads"]]
        self.netns, self.share, self.disks = self.info["client_netns"], self.info["share"], self.info["disks"]
        self.user, self.password = self.info["user"], self.info["password"]
        return self

    def down(self, keep=False):
        self.disconnect_clients()
        self.command("down", *["--keep"] * keep)
        if not keep:
            shutil.rmtree(self.path, ignore_errors=True)

    def restart(self, **options):
        self.down(keep=True)
        self.up(**options)

    # ---- Commands and status ----

    def run(self, where, *command, **options):
        """Runs a command on a head, or on "client". Takes check, input and timeout."""
        return self.command("exec", where, "--", *command, **options)

    def lernas(self, *arguments, head=None, **options):
        """Runs `lernas ARGUMENTS` on `head`, or else on the first head in action."""
        return self.run(head or self.live_heads()[0], "lernas", *arguments, **options)

    def in_client(self, *command):
        return ["ip", "netns", "exec", self.netns, *map(str, command)]

    def client_network(self):
        return network_namespace(self.netns)

    def status(self, head=None):
        return json.loads(self.lernas("status", "--json", head=head).stdout)

    def ask(self, do=None, head=None, **fields):
        """The answer to a request of docs/programming/requests.md, or else lernasd's own status."""
        request = [json.dumps({"do": do, **fields})] if do else []
        return json.loads(self.run(head or self.live_heads()[0], REPOSITORY / "build/tests/harness/ask",
                                   *request).stdout)

    def await_jobs(self, timeout=600):
        """Returns the list of jobs once none is running and nothing is left to heal."""
        def ended():
            jobs = self.ask("job-list")["jobs"]
            return (self.ask("volume-show")["whole"]
                    and all(job["state"] != "running" for job in jobs) and [jobs])
        return wait_until(ended, "the jobs have ended", timeout=timeout)[0]

    def head(self, name):
        """None if there is no such head."""
        return next((head for head in self.heads if head.name == str(name)), None)

    def live_heads(self):
        return [head for head in self.heads if head.name not in self.remedies]

    def others(self, *excluded):
        return [head for head in self.heads if head.name not in map(str, excluded)]

    def metadata_server(self):
        """Waits until a head in action has the role for the filesystem "main"."""
        def elected():
            servers = {entry["name"]: entry["metadata_server"] for entry in self.status()["filesystems"]}
            return next((head for head in self.live_heads() if head.name == servers.get("main")), None)
        return wait_until(elected, "there is a metadata server")

    def holders(self):
        return {entry["address"]: self.head(entry["head"]) for entry in self.status()["addresses"]}

    def holder(self, vip):
        return self.holders()[vip]

    def relocate(self, head):
        self.lernas("fs", "relocate", "main", head)

    def check(self):
        """Fails, with the report, unless `fs check` is clean."""
        self.lernas("fs", "check", "main")

    def log_tails(self, since=0, lines=15):
        """The end of each log that was written to after that time."""
        logs = sorted(log for log in self.path.rglob("*.log") if log.stat().st_mtime > since)
        return "\n".join(line for log in logs for line in (
            f"---- {log.relative_to(self.path)}", *log.read_text(errors="replace").splitlines()[-lines:]))

    # ---- Faults ----

    def _impair(self, verb, remedy, heads):
        self.remedies.update({str(head): remedy for head in heads})
        self._for_each([(verb, head) for head in heads])

    def _for_each(self, commands):
        with ThreadPoolExecutor(max_workers=len(self.heads)) as pool:
            list(pool.map(lambda words: self.command(*words), commands))

    def kill(self, *heads):
        self._impair("kill", "start", heads)

    def freeze(self, *heads):
        self._impair("freeze", "thaw", heads)

    def cut(self, *heads):
        self._impair("cut", "heal", heads)

    def revive(self, *heads):
        """Undoes kill, freeze or cut, for all of `heads` at once."""
        self._for_each([(self.remedies[str(head)], head) for head in heads])
        for head in heads:
            del self.remedies[str(head)]

    start = thaw = heal = revive

    def disk(self, verb, disk, *words, **options):
        """`verb` is fail, hang, protect, slow, restore or grow. All but grow need up(disk_faults=True)."""
        self.command(f"{verb}-disk", disk, *words, *as_options(options))

    def add_disk(self, size=None):
        """Returns its path."""
        self.command("add-disk", *as_options({"size": size}))
        return self.load().disks[-1]

    def drain(self, head):
        self.drained.add(str(head))
        self.lernas("head", "drain", head)

    def resume(self, head):
        self.lernas("head", "resume", head)
        self.drained.discard(str(head))

    def settle(self):
        """Brings every head back, and waits until each holds its own address."""
        self.revive(*self.remedies)
        for head in list(self.drained):
            self.resume(head)
        for head in self.heads:
            wait_until(partial(self._is_home, head), f"{head} holds {head.vip}", interval=0.5)

    def _is_home(self, head):
        if self.holder(head.vip) == head:
            return True
        self.lernas("address", "move", head.vip, head, check=False)
        return False

    # ---- Clients, which connect to a head's service address ----

    def connect(self, name, connect):
        """A Client around whatever connect() returns."""
        self.clients.append(client := Client(name, self.netns, connect))
        return client

    def nfs(self, head, version=3, share=None, **identity):
        """Acts as the lab's SMB user, unless given a `uid` or a `gid`."""
        return self.connect(f"nfs{version} client of {head}",
                            partial(Nfs, self.head(head).vip, share or self.share, version, **identity))

    def smb(self, head, user=None, password=None, share=None, **options):
        return self.connect(f"smb client of {head}",
                            partial(Smb, self.head(head).vip, share or self.share, user or self.user,
                                    self.password if password is None else password, **options))

    def administrator(self):
        """A visitor of the admin pages, logged in."""
        visitor = Visitor(self.netns, self.heads[0].vip)
        assert "Log out" in visitor.log_in(self.info["admin_user"], self.info["admin_password"]).text
        return visitor

    def client(self, protocol, head):
        """`protocol` is one of PROTOCOLS."""
        return self.smb(head) if protocol == "smb" else self.nfs(head, int(protocol.removeprefix("nfs")))

    @contextlib.contextmanager
    def mounted(self, head, share=None):
        """Gives the path, on that head, of a FUSE mount of a share."""
        top = self.run(head, "mktemp", "-d", "-p", "/run").stdout.strip()
        words = "lernas-fuse", "--filesystem", "main", "--share", share or self.share, "--allow-other", top
        with subprocess.Popen([self.program, "lab", "exec", str(head), "--", *words],
                              env=self.environment) as mount:
            try:
                wait_until(lambda: self.run(head, "mountpoint", top, check=False).returncode == 0,
                           f"{head} has mounted the share")
                yield top
            finally:
                mount.terminate()

    def fuse(self, head):
        """A client of a FUSE mount on that head."""
        return self.connect(f"fuse client on {head}", partial(Fuse, self, head))

    def disconnect_clients(self):
        while self.clients:
            self.clients.pop().disconnect()
