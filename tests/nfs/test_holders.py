"""An administrator sees who holds what, through any protocol and head, and can take it away."""
import json
import subprocess

import pytest

from harness import wait_until
from nfs import v4
from nfs.lockers import locker
from nfs.status import refusal
from nfs.v3 import V3
from nfs.v4 import V4
from smb.windows import READ, SHARE_READ, Windows

CLIENT = "198.18.0.2"


def listed(lab, noun, *options):
    return json.loads(lab.lernas(noun, "list", "--json", *options, head=lab.heads[2]).stdout)


def locks_in(lab, directory):
    locks = listed(lab, "lock", "--share", lab.share)
    return [lock for lock in locks if f"/{lock['path']}".startswith(directory)]


@pytest.fixture
def fuse_holder(lab, directory):
    """A process on the second head that holds a shared lock."""
    lab.nfs(lab.heads[0]).write_file(f"{directory}/local", b"")
    with lab.mounted(lab.heads[1]) as top:
        words = lab.program, "lab", "exec", lab.heads[1].name, "--", "flock", "-s"
        with subprocess.Popen([*words, f"{top}{directory}/local", "cat"], env=lab.environment,
                              stdin=subprocess.PIPE):
            wait_until(lambda: len(locks_in(lab, directory)) == 2, "it has the file open and locked")
            yield


def test_the_lists_say_who_holds_what_from_where(lab, directory, fuse_holder):
    old, new = locker("nlm", lab, lab.heads[0], directory, "old"), V4(lab, lab.heads[1], directory, uid=5001)
    opened = new.open("größe", deny=v4.WRITE, mode=0o666)
    assert (old.lock(100, 50), new.lock(opened, 7)) == ("GRANTED", "GRANTED")
    lab.clients.append(windows := Windows(lab, lab.heads[2]))
    windows.open(f"{directory}/plan", READ, SHARE_READ)

    locks = locks_in(lab, directory)
    assert {(lock["path"].split("/")[1], *map(lock.get, ("kind", "holds", "protocol", "client", "head")))
            for lock in locks} == {
        ("old", "exclusive", "bytes 100 to 149", "nfs", CLIENT, "head1"),
        ("größe", "open", "read and write; denies write", "nfs", CLIENT, "head2"),
        ("größe", "exclusive", "bytes 7 to the end", "nfs", CLIENT, "head2"),
        ("plan", "open", "read; denies write", "smb", CLIENT, "head3"),
        ("local", "open", "read; denies nothing", "fuse", "local", "head2"),
        ("local", "shared", "bytes 0 to the end", "fuse", "local", "head2")}
    assert {"uid 5001", lab.user} <= {lock["who"] for lock in locks}
    assert {lock["protocol"] for lock in listed(lab, "lock", "--client", "local")} == {"fuse"}

    def clients():
        return {(each["protocol"], each["head"]): each for each in listed(lab, "client")}
    V3(lab, lab.heads[2])
    wait_until(lambda: ("nfs", "head3") in clients(), "a client that holds nothing is listed too")
    assert (clients()["fuse", "head2"]["opens"], clients()["fuse", "head2"]["locks"]) == (1, 1)
    assert [clients()["smb", "head3"][field] for field in ("who", "shares")] == [[lab.user], [lab.share]]
    old.unlock()
    new.unlock(opened)
    new.close(opened)


def break_lock(lab, directory, kind="exclusive"):
    lock, = (lock for lock in locks_in(lab, directory) if lock["kind"] == kind)
    lab.lernas("lock", "break", lock["id"])
    return lock["id"]


@pytest.mark.parametrize("protocol", ["nlm", "4.0", "4.2"])
def test_a_broken_lock_is_free_on_its_holders_own_head_too(lab, directory, protocol):
    holder, rival = (locker(each, lab, lab.heads[1], directory) for each in (protocol, "4.1"))
    assert (holder.lock(), rival.lock()) == ("GRANTED", "DENIED")
    broken = break_lock(lab, directory)
    wait_until(lambda: rival.lock() == "GRANTED", "the rival has the lock", timeout=25)
    rival.unlock()
    if protocol == "nlm":
        assert holder.reclaim() == "DENIED"
    else:
        assert refusal(holder.client.write, holder.file, b"x") in ("EXPIRED", "BADSESSION", "BAD_STATEID")
    assert "there is no lock" in lab.lernas("lock", "break", broken, check=False).stderr


def test_a_broken_denial_and_a_broken_local_lock_stop_nobody(lab, directory, fuse_holder):
    rival = locker("4.2", lab, lab.heads[0], directory, "local")
    assert rival.lock() == "DENIED"
    break_lock(lab, directory, "shared")
    assert rival.lock() == "GRANTED"
    rival.unlock()

    V4(lab, lab.heads[0], directory).open("denied", deny=v4.BOTH, mode=0o666)
    assert refusal(rival.client.open, "denied") == "SHARE_DENIED"
    lab.lernas("lock", "break", next(lock["id"] for lock in locks_in(lab, directory) if lock["deny"]))
    rival.client.open("denied")


def test_what_a_lost_holder_has_pinned_can_be_freed_at_once(lab, directory):
    head = lab.heads[0]
    holder, rival = locker("4.0", lab, head, directory), locker("nlm", lab, lab.heads[2], directory)
    assert holder.lock() == "GRANTED"
    lab.lernas("address", "move", head.vip, lab.heads[1])
    assert rival.lock() == "GRACE"
    break_lock(lab, directory, "pin")
    assert rival.lock() == "GRANTED"
    assert holder.reclaim() == "DENIED"
    rival.unlock()
