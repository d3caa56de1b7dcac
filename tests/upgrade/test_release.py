"""From the last release, as its own programs left a cluster, to this tree and its format."""
import time

import pytest

from appliance.asking import ask, refusal
from harness import wait_until
from harness.writers import SMB_TIMEOUT_MS
from stress.scribe import scribble, verify_all
from upgrade.contents import Contents, differences, keep_reading
from upgrade.releases import NEW, OLD, MixedLab

pytestmark = pytest.mark.full

MIB = 1 << 20
DISK_SIZE = "2G"  # its journal is the smallest, and so checkpoints come soonest
CHECKPOINTS = 3
ANN, ANN_UID, ANN_PASSWORD = "lernas-ann", 23001, "her own secret"
LATER_VERSION = "it uses features of a later version of lernas; upgrade this head"


class Crowd:
    """Over each protocol, a writer on every head, and a reader of a snapshot. All verify what they read."""

    def __init__(self, lab, contents, snapshot):
        self.lab, self.writers, self.readers = lab, {}, {}
        for protocol, reading in ("nfs", lab.heads[0]), ("smb", lab.heads[1]):
            for head in lab.heads:
                client = self.connect(protocol, head, lab.share)
                client.mkdir(f"/{protocol}-{head}")
                self.writers[protocol, head] = client.start(scribble, f"/{protocol}-{head}", protocol)
            self.readers[protocol, reading] = self.connect(protocol, reading, contents.share).start(
                keep_reading, f"/.snapshots/{snapshot}", contents.snapshots[snapshot])
        self.await_progress()

    def connect(self, protocol, head, share):
        if protocol == "smb":
            return self.lab.smb(head, share=share, timeout_ms=SMB_TIMEOUT_MS)
        return self.lab.nfs(head, share=share)

    def await_progress(self):
        goals = {client: client.progress.value + 5
                 for client in (*self.writers.values(), *self.readers.values())}
        for client, goal in goals.items():
            wait_until(lambda: client.progress.value >= goal or client.finished(), f"the {client} goes on",
                       timeout=120)
            assert not client.finished(), f"the {client} ended early: {client.result()}"

    def unexcused(self, head, events):
        """Those that came while `head` was not restarting. Each begins with its time of day."""
        excused = {time.strftime("%T", time.localtime(second))
                   for restarted, began, ended in self.lab.restarts if restarted == head
                   for second in range(int(began), int(ended) + 1)}
        return [event for event in events if event.split()[0] not in excused]

    def stop(self):
        self.await_progress()
        errors = [(place, client.stop()) for place, client in self.readers.items()]
        for (protocol, head), client in self.writers.items():
            record = client.stop()
            self.lab.nfs(self.lab.others(head)[0]).run(verify_all, record)
            assert self.unexcused(head, record.repeats) == []
            errors.append(((protocol, head), record.errors))
        for (protocol, head), met in errors:
            assert (self.unexcused(head, met) if protocol == "smb" else met) == [], f"{protocol} on {head}"


def work_under(lab, server, contents, head):
    """Changes the share through `head`, until `server` has written several checkpoints of its own accord."""
    assert lab.metadata_server() == server
    lab.check()
    contents.remove_small_files(head)
    checkpoints, (epoch, roots) = 0, lab.write_root()
    for _ in range(10):
        contents.add_small_files(head, 800)
        before, (same_epoch, roots) = roots, lab.write_root()
        assert same_epoch == epoch, "the server has changed"
        checkpoints += roots - before - 1
        if checkpoints >= CHECKPOINTS:
            break
    assert checkpoints >= CHECKPOINTS
    contents.clone_and_overwrite(head)
    lab.check()


def leave_in_the_journal(contents, head, snapshot):
    """A check writes a checkpoint. This gives the next server something of each kind to replay."""
    contents.snapshot(snapshot)
    contents.clone_and_overwrite(head)
    contents.add_small_files(head, 20)


def assert_conversion_is_refused(lab, server):
    """A new head refuses by itself. An old one passes the request on, and then the server must refuse."""
    old = [head.name for head in lab.heads if lab.programs.get(head.name) != NEW]
    words = "feature", "enable", "format-2", "--filesystem", "main"
    assert lab.metadata_server() == server
    assert f"upgrade {', '.join(old)} first" in refusal(lab, *words, head=lab.others(*old)[0])
    assert ('no feature "format-2"' if server.name in old else "too old") in refusal(lab, *words, head=old[0])
    assert lab.format_of() == {1} and lab.jobs("convert") == []


def create_volume(lab, name, head):
    lab.lernas("volume", "create", name, lab.add_disk("1G"), "--layout", "stripe", "--filesystem", name,
               head=head)


def assert_quota_binds_ann(lab, head):
    client = lab.smb(head, ANN, ANN_PASSWORD, share="home")
    assert client.read_file("/hers") == b"a" * MIB
    assert lab.nfs(head, share="home").stat("/hers").uid == ANN_UID
    with pytest.raises(OSError):
        client.write_file("/too-much", b"b" * 8 * MIB)
    client.unlink("/too-much")
    assert {row["user"]: row["bytes_limit"] for row in ask(lab, "quota", "list", "home")}[ANN] == 4 * MIB


def test_a_cluster_of_the_release_is_upgraded_and_converted_under_clients(new_lab):
    lab = new_lab(MixedLab, disk_size=DISK_SIZE, cache_size="256M")
    first, second, third = lab.heads
    assert {lab.daemon_of(head) for head in lab.heads} == {str(OLD.with_name("lernasd"))}
    lab.lernas("user", "create", ANN, "--uid", ANN_UID, "--password", ANN_PASSWORD)
    lab.lernas("share", "create", "home")
    lab.lernas("quota", "set", "home", "--user", ANN, "--bytes", "4M")
    lab.smb(first, ANN, ANN_PASSWORD, share="home").write_file("/hers", b"a" * MIB)
    assert_quota_binds_ann(lab, second)
    contents = Contents(lab, "team", large_bytes=24 * MIB)
    contents.snapshot("early")
    lab.move_server(third)
    work_under(lab, third, contents, second)
    contents.snapshot("release")
    lab.lernas("snapshot", "clone", "team", "release", "trial")
    crowd = Crowd(lab, contents, "release")

    def upgrade(head):
        with lab.restarting(head):
            lab.install(head, NEW)
            crowd.await_progress()

    def lose_power(head):
        with lab.restarting(head):
            lab.kill(head)
            successor = lab.metadata_server()
            crowd.await_progress()
            lab.settle()
            crowd.await_progress()
        return successor

    # One new head. The role goes to it and back, and each server works for a head of the other kind.
    upgrade(first)
    assert_conversion_is_refused(lab, third)
    leave_in_the_journal(contents, first, "passing")
    lab.move_server(first)
    work_under(lab, first, contents, second)
    assert_conversion_is_refused(lab, first)
    contents.delete_snapshot("early")
    leave_in_the_journal(contents, third, "by-new")
    lab.move_server(second)
    contents.delete_snapshot("passing")
    work_under(lab, second, contents, first)

    # Either kind of head changes the configuration, and the other kind follows.
    for changing, following in (first, second), (second, first):
        name = f"by-{changing}"
        lab.lernas("user", "create", name, "--password", ANN_PASSWORD, head=changing)
        lab.lernas("share", "create", name, head=changing)
        lab.smb(following, name, ANN_PASSWORD, share=name).write_file("/file", b"made while mixed")

    # What the release would not enforce is refused, or else told for as long as it matters.
    assert "would let everyone into" in refusal(lab, "share", "set", "home", "--writers", ANN, head=first)
    assert "ignores that" in lab.lernas("user", "set", f"by-{first}", "--disabled", "yes", head=first).stdout
    warning = f"{second} runs an earlier release"
    assert warning in lab.lernas("status", head=first, check=False).stdout
    lab.lernas("user", "set", f"by-{first}", "--disabled", "no", head=first)
    assert warning not in lab.lernas("status", head=first, check=False).stdout

    # A new head exports and imports the quotas that an old server keeps; an old head's export has none.
    lab.move_server(second)
    exports = [lab.lernas("config", "export", head=head).stdout for head in (first, second)]
    assert f"[quota home:user {ANN_UID}]" in exports[0] and "[quota" not in exports[1]
    lab.lernas("quota", "set", "home", "--user", ANN, "--bytes", "9M", head=first)
    assert [ask(lab, "config", "import", "-", input=text, head=first)["changed"]
            for text in (exports[1], exports[0], exports[0])] == [False, True, False]

    # The release recovers what a new server left when it lost power.
    lab.move_server(first)
    leave_in_the_journal(contents, second, "before-the-cut")
    assert lose_power(first) in (second, third)
    lab.check()

    # One old head is enough to hold the format back, that of a new volume too.
    upgrade(second)
    lab.move_server(second)
    assert_conversion_is_refused(lab, second)
    create_volume(lab, "mixed", second)
    lab.lernas("fs", "relocate", "mixed", third)
    lab.lernas("fs", "check", "mixed")
    assert {row["name"]: row["metadata_server"] for row in lab.status()["filesystems"]}["mixed"] == third.name
    assert lab.format_of("mixed") == {1}
    leave_in_the_journal(contents, third, "mixed")
    lab.move_server(third)
    lab.check()

    upgrade(third)
    create_volume(lab, "fresh", second)
    assert (lab.format_of(), lab.format_of("fresh")) == ({1}, {2})
    lab.check()
    server = lab.metadata_server()
    lab.lernas("feature", "enable", "format-2", "--filesystem", "main")
    server = lose_power(server)
    lab.await_conversion()
    lab.move_server(server)
    contents.delete_snapshot("mixed")
    work_under(lab, server, contents, third)

    crowd.stop()
    contents.verify(first)
    contents.verify(second, "smb")
    contents.verify_snapshots()
    assert lab.nfs(third, share="trial").run(differences, "", contents.snapshots["release"]) == []
    for name in f"by-{first}", f"by-{second}":
        assert lab.smb(third, name, ANN_PASSWORD, share=name).read_file("/file") == b"made while mixed"
    assert_quota_binds_ann(lab, third)
    lab.check_and_scrub()


def test_the_release_refuses_to_be_the_server_of_a_converted_volume_and_harms_nothing(new_lab):
    lab = new_lab(MixedLab, disk_size=DISK_SIZE, cache_size="256M")
    first, second, third = lab.heads
    contents = Contents(lab, "team", large_bytes=4 * MIB)
    # The first two heads keep roots of format 1 in their slots: whole, readable, and out of date.
    for head in first, second:
        lab.move_server(head)
        contents.add_small_files(head, 20)
        lab.write_root()
    contents.snapshot("release")
    lab.move_server(third)
    for head in third, first, second:
        lab.install(head, NEW)
        lab.move_server(third)
    lab.lernas("feature", "enable", "format-2")
    lab.await_conversion()
    contents.add_small_files(first, 100)
    leave_in_the_journal(contents, second, "converted")

    def seen_by(head):
        return lab.status(head)["filesystems"][0]

    def refuses(head):
        return LATER_VERSION in lab.lernas("status", head=head, check=False).stdout

    lab.install(first, OLD)
    lab.lernas("fs", "relocate", "main", first, check=False)
    wait_until(lambda: refuses(first), f"{first} says why it is not the server")
    contents.add_small_files(second, 20)
    assert lab.metadata_server() != first
    lab.move_server(third)

    # Now only the release is left to take the role, and the last changes are in the journal alone.
    lab.install(second, OLD)
    leave_in_the_journal(contents, first, "last")
    logs = [lab.path / head.name / "log/lernasd.log" for head in (first, second)]
    terms = [log.read_text().count("is now its metadata server") for log in logs]
    lab.kill(third)
    for head in first, second:
        wait_until(lambda: not seen_by(head)["serving"] and refuses(head), f"{head} stops, and says why")
    lab.settle()
    assert all(terms) and [log.read_text().count("is now its metadata server") for log in logs] == terms

    for head in first, second:
        lab.install(head, NEW)
    lab.move_server(first)
    contents.verify(second)
    contents.verify_snapshots()
    lab.check_and_scrub()
