"""A lab whose heads each run either the last release or this tree."""
import re
import time
from contextlib import contextmanager

from appliance.asking import ask
from harness import REPOSITORY, Lab, wait_until

COMMIT = re.search(r"^RELEASE_COMMIT := (\w+)", (REPOSITORY / "tests/upgrade/rules.mk").read_text(), re.M)[1]
OLD = REPOSITORY / "build/releases" / COMMIT / "build/bin/lernas"
NEW = REPOSITORY / "build/bin/lernas"


class MixedLab(Lab):
    """The release makes it. A head runs the tree that started it, and is given that tree's command."""

    def __init__(self):
        assert OLD.exists(), "the release has not been built; run: make build-release"
        super().__init__(program=OLD)
        self.programs = {}
        self.restarts = []  # the head, and from when to when its clients were disturbed

    def command(self, verb, *words, **options):
        program = self.programs.get(str(words[0]), OLD) if verb in ("start", "exec") else OLD
        return Lab(self.path, program).command(verb, *words, **options)

    def daemon_of(self, head):
        return self.run(head, "sh", "-c", "readlink /proc/$(pidof lernasd)/exe").stdout.strip()

    @contextmanager
    def restarting(self, head):
        began = time.time()
        yield
        self.restarts.append((head, began, time.time()))

    def install(self, head, program):
        """As docs/admin/install.md tells: drain, upgrade, restart, resume."""
        self.drain(head)
        self.run(head, "sh", "-c", "kill -TERM 1", check=False)
        wait_until(lambda: " is off" in self.run(head, "true", check=False).stderr, f"{head} is off")
        self.kill(head)
        self.programs[head.name] = program
        self.settle()
        assert self.daemon_of(head) == str(program.with_name("lernasd"))

    def move_server(self, head):
        self.relocate(head)
        wait_until(lambda: self.metadata_server() == head, f"{head} is the metadata server")

    def write_root(self):
        """Writes a checkpoint. Returns the server's epoch, and how many roots it has written in that."""
        text = self.lernas("inspect", "main", "root").stdout
        return tuple(map(int, re.search(r"epoch (\d+) of head \d+, root (\d+)", text).groups()))

    def format_of(self, filesystem="main"):
        """What the labels of its disks say, as a set."""
        return set(map(int, re.findall(r"format (\d+)", self.lernas("inspect", filesystem, "label").stdout)))

    def jobs(self, kind):
        return [job for job in ask(self, "job", "list", "--filesystem", "main") if job["kind"] == kind]

    def await_conversion(self):
        wait_until(lambda: all(job["state"] != "running" for job in self.jobs("convert")),
                   "the conversion has ended", timeout=300, interval=0.5)
        assert [job["state"] for job in self.jobs("convert")] == ["done"]
        wait_until(lambda: self.format_of() == {2}, "every label says format 2")

    def check_and_scrub(self):
        self.check()
        self.lernas("volume", "scrub", "pool", "--wait", timeout=600)
        scrub = max(self.jobs("scrub"), key=lambda job: job["id"])
        assert (scrub["state"], scrub["found"]) == ("done", 0) and scrub["bytes_done"] > 0
        assert ask(self, "damage", "list") == []
