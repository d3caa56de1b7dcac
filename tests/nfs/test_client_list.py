"""The lists of clients and locks, and what breaking a lock takes with it."""
import json
import struct

import pytest
from impacket import smb3structs as smb2

from harness import wait_until
from nfs import v4
from nfs.lockers import locker
from nfs.status import refusal
from nfs.v3 import V3
from nfs.v4 import V4
from smb.windows import READ, SHARE_NONE, WRITE, Refusal, Windows

EXCLUSIVE = 0x2


def ask(lab, *words):
    return json.loads(lab.lernas(*words, "--json", head=lab.heads[2]).stdout)


def users_of(lab, share):
    return [(client["protocol"], client["head"], client["who"])
            for client in ask(lab, "client", "list", "--matching", share) if share in client["shares"]]


def test_a_client_that_holds_nothing_is_listed_with_its_users_and_shares(lab, share):
    lab.clients.append(windows := Windows(lab, lab.heads[0], share))
    for identity in {}, {"uid": 5001}:
        reader = V3(lab, lab.heads[1], share=share, **identity)
        reader.getattr(reader.top)

    def both_are_listed():
        users = {(protocol, head, user) for protocol, head, who in users_of(lab, share) for user in who}
        return users >= {("smb", "head1", lab.user), ("nfs", "head2", lab.user), ("nfs", "head2", "uid 5001")}
    wait_until(both_are_listed, "both clients are listed", timeout=20)

    windows.server.disconnectTree(windows.tree)
    wait_until(lambda: [row[0] for row in users_of(lab, share)] == ["nfs"], "the SMB client has left it")
    lab.disconnect_clients()
    wait_until(lambda: not users_of(lab, share), "nobody is listed")


def test_the_list_of_locks_is_filtered_before_it_is_cut_and_has_pages_to_its_end(lab, share):
    count = 10050
    holder = locker("4.2", lab, lab.heads[0], "", "crowded", share)
    for number in range(count):
        assert holder.lock(2 * number, 1) == "GRANTED"

    def holds(*options):
        return [lock["holds"] for lock in ask(lab, "lock", "list", "--share", share, *options)]
    everything = holds()
    assert len(everything) == count + 1  # with the open
    assert holds("--matching", "bytes") == [f"bytes {2 * number} to {2 * number}" for number in range(count)]
    assert holds("--matching", "bytes 20098 to") == ["bytes 20098 to 20098"]
    assert holds("--skip", count - 10, "--limit", 100) == everything[count - 10:]
    assert [client["locks"] for client in ask(lab, "client", "list", "--matching", share)] >= [count]
    holder.unlock()
    holder.client.close(holder.file)


def held(lab, share):
    return {(lock["path"], lock["kind"]): lock["id"] for lock in ask(lab, "lock", "list", "--share", share)}


def foreseen(lab, id):
    """The file and the kind of each thing that the preview says will go."""
    effects = ask(lab, "lock", "break", id, "--dry-run")["effects"]
    return sorted((effect["what"].split('"')[1], effect["what"].split()[1]) for effect in effects)


def test_breaking_an_smb_open_ends_no_other(lab, share):
    lab.clients += [windows := Windows(lab, lab.heads[0], share), rival := Windows(lab, lab.heads[1], share)]
    broken, spared = (windows.open(name, READ | WRITE, SHARE_NONE) for name in ("broken", "spared"))
    for file in broken, spared:
        file.lock(0, 10)
    before = held(lab, share)
    assert foreseen(lab, before["broken", "open"]) == [("broken", "lock"), ("broken", "open")]
    assert held(lab, share) == before

    lab.lernas("lock", "break", before["broken", "open"])
    wait_until(lambda: rival.can_take("broken"), "another client has the file")
    with pytest.raises(Refusal, match="FILE_CLOSED"):
        broken.write(b"too late")
    spared.write(b"still mine")
    assert not rival.can_take("spared")


def test_an_smb_open_is_broken_while_it_waits_for_a_lock(lab, share):
    lab.clients += [windows := Windows(lab, lab.heads[0], share), rival := Windows(lab, lab.heads[1], share)]
    waiter, spared = windows.open("file"), windows.open("spared")
    id = held(lab, share)["file", "open"]
    rival.open("file").lock(0, 10)
    waiting = windows.send(smb2.SMB2_LOCK, struct.pack("<HH4x16sQQI4x", 48, 1, waiter.id, 0, 10, EXCLUSIVE))
    windows.receive(waiting, interim=True)
    lab.lernas("lock", "break", id)
    with pytest.raises(Refusal, match="RANGE_NOT_LOCKED"):
        windows.receive(waiting)
    spared.write(b"still mine")


def test_the_preview_names_all_that_an_nfs_client_loses_with_a_lock(lab, share):
    holder, neighbour = (V4(lab, lab.heads[0], share=share) for _ in range(2))
    locked, other = holder.open("locked", mode=0o666), holder.open("other", v4.READ, mode=0o666)
    spared = neighbour.open("spared", mode=0o666)
    assert (holder.lock(locked), neighbour.lock(spared)) == ("GRANTED", "GRANTED")
    before = held(lab, share)
    assert foreseen(lab, before["other", "open"]) == [("other", "open")]
    assert foreseen(lab, before["locked", "exclusive"]) == [
        ("locked", "lock"), ("locked", "open"), ("other", "open")]

    lab.lernas("lock", "break", before["locked", "exclusive"])
    wait_until(lambda: held(lab, share).keys() == {("spared", "open"), ("spared", "exclusive")},
               "those have gone")
    assert refusal(holder.read, other) in ("EXPIRED", "BADSESSION")
    neighbour.unlock(spared)
    neighbour.close(spared)
