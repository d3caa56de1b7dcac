"""Real corosyncs, each in a network namespace of its own, with a probe in a process group."""
import json
import subprocess
import threading
import uuid

from harness import wait_until
from harness.lab import REPOSITORY

PROBE = REPOSITORY / "build/tests/membership/group-probe"
TIE_BREAKER = REPOSITORY / "build/bin/lernas-tie-breaker"
DEVICE = "device {\n model: lernas\n votes: 1\n timeout: 5000\n sync_timeout: 5000\n}"
COROSYNC = 'mount -t tmpfs run /run; mount -t tmpfs shm /dev/shm; echo; exec corosync -f -c "$0"'
CONFIGURATION = """
totem {{
    version: 2
    cluster_name: ring
    token: 500
    token_coefficient: 0
}}
system {{
    state_dir: {state}
}}
logging {{
    to_syslog: no
}}
quorum {{
    provider: corosync_votequorum
    {device}
}}
nodelist {{
{nodes}
}}
"""


def run(*words):
    subprocess.run([str(word) for word in words], check=True, timeout=30)


class Probe:
    def __init__(self, process):
        self.process, self.events = process, []
        self.reader = threading.Thread(target=self._read)
        self.reader.start()

    def _read(self):
        for line in self.process.stdout:
            self.events.append(json.loads(line))

    def send(self, count, size):
        print(count, size, file=self.process.stdin, flush=True)

    def views(self):
        return [event for event in self.events if "view" in event]

    def messages(self, sender=None):
        return [event for event in self.events if "from" in event and sender in (None, event["from"])]

    def sees(self, heads, quorate=True):
        """Waits until that is the latest view, and returns it."""
        def latest():
            return next((view for view in self.views()[-1:]
                         if view["heads"] == heads and view["quorate"] == quorate), None)
        return wait_until(latest, f"the view is {heads}, quorate: {quorate}", timeout=40, interval=0.02)


class Ring:
    def __init__(self, path, size, tie_breaker=False):
        self.path, self.numbers, self.tie_breaker = path, range(1, size + 1), tie_breaker
        self.prefix = "lernas-ring-" + uuid.uuid4().hex[:8]
        self.processes = {number: [] for number in self.numbers}
        self.probes = {}

    def namespace(self, name):
        return f"{self.prefix}-{name}"

    def switch(self, *words):
        run("ip", "-n", self.namespace("switch"), "link", *words)

    def up(self):
        run("ip", "netns", "add", self.namespace("switch"))
        self.switch("add", "bridge0", "up", "type", "bridge")
        if self.tie_breaker:
            run("truncate", "--size", "2M", self.path / "disk")
            run(TIE_BREAKER, "--write", "--label", "5eed", self.path / "disk")
        for number in self.numbers:
            self._wire(number)
            self.start(number)
        self.whole()

    def _wire(self, number):
        own = self.namespace(number)
        run("ip", "netns", "add", own)
        self.switch("add", f"port{number}", "master", "bridge0", "type", "veth", "peer", "eth0", "netns", own)
        run("ip", "-n", own, "address", "add", f"198.18.0.{number}/24", "dev", "eth0")
        for link in "lo", "eth0":
            run("ip", "-n", own, "link", "set", link, "up")
        nodes = "\n".join(f"node {{\n nodeid: {n}\n ring0_addr: 198.18.0.{n}\n}}" for n in self.numbers)
        (self.path / str(number)).mkdir()
        (self.path / f"{number}.conf").write_text(CONFIGURATION.format(
            state=self.path / str(number), device=DEVICE * self.tie_breaker, nodes=nodes))

    def down(self):
        for number in self.numbers:
            self._end_processes(number)
        for name in "switch", *self.numbers:
            subprocess.run(["ip", "netns", "delete", self.namespace(name)], check=False)

    def spawn(self, number, *words, **options):
        network = f"--net=/run/netns/{self.namespace(number)}"
        process = subprocess.Popen(["nsenter", network, *words], **options)
        self.processes[number].append(process)
        return process

    def new_probe(self, number):
        """In corosync's mount namespace, where its shared memory is."""
        return Probe(self.spawn(number, f"--mount=/proc/{self.processes[number][0].pid}/ns/mnt", PROBE,
                                stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True))

    def start(self, number):
        self.heal(number)
        corosync = self.spawn(number, "unshare", "--mount", "sh", "-ec", COROSYNC,
                              self.path / f"{number}.conf", stdout=subprocess.PIPE)
        corosync.stdout.readline()
        self.probes[number] = self.new_probe(number)
        wait_until(self.probes[number].views, f"corosync {number} answers", interval=0.02)
        if self.tie_breaker:
            self.spawn(number, f"--mount=/proc/{corosync.pid}/ns/mnt", TIE_BREAKER, "--head", str(number),
                       "--label", "5eed", "--interface", "eth0", self.path / "disk")

    def whole(self):
        """Waits until all are in one view, and each tie-breaker has seen that."""
        for probe in self.probes.values():
            probe.sees(list(self.numbers))
        if self.tie_breaker:
            wait_until(lambda: self._votes().count(" A,NV,") == 2, "both tie-breakers stand by")

    def _votes(self):
        return subprocess.run(["nsenter", "--net", "--mount", f"--target={self.processes[1][0].pid}",
                               "corosync-quorumtool"], capture_output=True, text=True, timeout=30).stdout

    def _end_processes(self, number):
        for process in self.processes[number]:
            process.kill()
            process.wait()
        self.processes[number].clear()

    def signal(self, number, signal):
        for process in self.processes[number]:
            process.send_signal(signal)

    def kill(self, number):
        self.cut(number)
        self._end_processes(number)

    def cut(self, number):
        self.switch("set", f"port{number}", "down")

    def isolate(self, number):
        """Like cut, but its link stays up."""
        self.switch("set", f"port{number}", "nomaster")

    def heal(self, number):
        self.switch("set", f"port{number}", "master", "bridge0", "up")
