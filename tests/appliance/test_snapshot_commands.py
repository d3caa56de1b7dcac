"""Snapshots, their schedules, and clones, as an administrator commands them."""
import pytest

from appliance.asking import ask, fresh, names, refusal
from harness import wait_until


def snapshots(lab, share):
    return [row["name"] for row in ask(lab, "snapshot", "list", share)]


def test_a_restore_overwrites_nothing(admin, share):
    client = admin.nfs("head1", share=share)
    client.mkdir("/plans")
    client.write_file("/plans/a.txt", b"first")
    client.write_file("/gone", b"needed")
    admin.lernas("snapshot", "create", share, "monday", head="head2")
    client.write_file("/plans/a.txt", b"second")
    client.unlink("/gone")

    assert ask(admin, "snapshot", "restore", share, "monday", "gone")["path"] == "gone"
    beside = ask(admin, "snapshot", "restore", share, "monday", "/plans/a.txt")["path"]
    assert beside == "plans/a (monday).txt"
    admin.lernas("snapshot", "restore", share, "monday", "plans", "--to", "old", head="head3")
    assert "exists" in refusal(admin, "snapshot", "restore", share, "monday", "gone", "--to", "plans/a.txt")
    reader = admin.smb("head3", share=share)
    assert [reader.read_file(path) for path in ("/gone", "/plans/a.txt", f"/{beside}", "/old/a.txt")
            ] == [b"needed", b"second", b"first", b"first"]


def test_a_diff_names_what_a_rollback_then_undoes(admin, share):
    client = admin.nfs("head1", share=share)
    for name in "changed", "removed", "moved", "same":
        client.write_file("/" + name, b"before")
    admin.lernas("snapshot", "create", share, "monday")
    client.write_file("/changed", b"after")
    client.unlink("/removed")
    client.rename("/moved", "/here")
    client.write_file("/added", b"")
    changes = {row["path"]: row["change"] for row in ask(admin, "snapshot", "diff", share, "monday")}
    assert changes == {".": "modified", "changed": "modified", "removed": "removed",
                       "here": "renamed", "added": "added"}

    assert "would be lost" in refusal(admin, "snapshot", "rollback", share, "monday")
    assert client.read_file("/changed") == b"after"
    admin.lernas("snapshot", "rollback", share, "monday", "--yes")
    reader = admin.nfs("head2", share=share)
    assert sorted(reader.listdir("/")) == ["changed", "moved", "removed", "same"]
    assert reader.read_file("/changed") == b"before"


def test_clones_are_served_and_change_apart_from_their_origin(admin, share):
    copy = fresh("copy")
    admin.nfs("head1", share=share).write_file("/file", b"origin")
    admin.lernas("share", "set", share, "--networks", "198.18.0.2")
    admin.lernas("snapshot", "create", share, "monday")
    admin.lernas("snapshot", "clone", share, "monday", copy)
    admin.lernas("clone", share, "file", "twin", "--new-share", copy)
    writer = admin.nfs("head2", share=copy)
    writer.write_file("/file", b"changed")
    assert writer.read_file("/twin") == admin.smb("head3", share=share).read_file("/file") == b"origin"
    assert ask(admin, "share", "list")[-1]["networks"] == ["198.18.0.2"]
    assert "exists" in refusal(admin, "snapshot", "clone", share, "monday", copy)


def test_what_is_not_there_is_named(admin, share):
    admin.lernas("snapshot", "create", share, "monday")
    for words, named in [(("create", "absent", "monday"), "absent"), (("create", share, "monday"), "monday"),
                         (("create", share, "a/b"), "slash"), (("delete", share, "friday"), "friday"),
                         (("diff", share, "friday"), "friday"), (("rollback", share, "friday"), "friday"),
                         (("restore", share, "monday", "absent"), "absent"),
                         (("clone", share, "friday", "never"), "friday")]:
        assert named in refusal(admin, "snapshot", *words), words
    assert snapshots(admin, share) == ["monday"] and "never" not in names(admin, "share")


def test_a_snapshot_of_every_share_is_in_each(admin, share):
    name = fresh("all")
    admin.lernas("snapshot", "create-all", name)
    taken = [row["share"] for row in ask(admin, "snapshot", "list") if row["name"] == name]
    for each in taken:
        admin.lernas("snapshot", "delete", each, name)
    assert taken == names(admin, "share") and snapshots(admin, share) == []


@pytest.mark.full
def test_a_schedule_keeps_its_newest_snapshots_and_outlives_its_head(admin, share):
    admin.lernas("snapshot", "create", share, "often-by-hand")
    admin.lernas("schedule", "create", "often", "--share", share, "--every", "2s", "--keep", 2)

    def turn_over():
        old = wait_until(lambda: set(snapshots(admin, share)[1:]), "the schedule has a snapshot")
        wait_until(lambda: len(now := snapshots(admin, share)) == 3 and not old & set(now),
                   "two newer snapshots are all that it keeps", interval=0.3)

    turn_over()
    admin.kill(admin.metadata_server())
    turn_over()
    admin.lernas("schedule", "delete", "often")
    assert snapshots(admin, share)[0] == "often-by-hand"


@pytest.mark.full
def test_a_schedule_gives_up_the_snapshots_that_hold_more_than_its_cap(admin, share):
    client = admin.nfs("head1", share=share)
    client.write_file("/large", b"x" * (8 << 20))
    admin.lernas("schedule", "create", "often", "--share", share, "--every", "2s", "--keep", 100)
    first = wait_until(lambda: snapshots(admin, share), "there is a snapshot")[0]
    client.unlink("/large")

    def held():
        return sum(row["bytes_held"] for row in ask(admin, "snapshot", "list", share, "--space"))
    wait_until(lambda: held() >= 8 << 20, "the share has freed the file, and only snapshots hold it")
    admin.lernas("schedule", "set", "often", "--cap", "1M")
    wait_until(lambda: first not in snapshots(admin, share), "the snapshot with the file is gone")
    assert snapshots(admin, share)
