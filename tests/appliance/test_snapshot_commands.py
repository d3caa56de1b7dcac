"""Snapshots, their schedules, and clones, as an administrator commands them."""
from datetime import datetime, time, timedelta, timezone
from zoneinfo import ZoneInfo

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


def schedule(lab, name):
    return next(row for row in ask(lab, "schedule", "list") if row["name"] == name)


@pytest.fixture
def in_kathmandu(admin):
    admin.lernas("cluster", "set", "--time-zone", "Asia/Kathmandu")
    yield ZoneInfo("Asia/Kathmandu")
    admin.lernas("cluster", "set", "--time-zone", "UTC")


def test_a_schedule_runs_at_its_time_of_day_in_the_clusters_zone(admin, share, in_kathmandu):
    name = fresh("nightly")
    later = datetime.now(in_kathmandu) + timedelta(hours=5)
    said = admin.lernas("schedule", "create", name, "--share", share, "--at", f"{later:%I%p}", "--daily", 30,
                        "--monthly", 12).stdout
    assert f"every day at {later:%H}:00 (Asia/Kathmandu), and keeps 30 daily, 12 monthly" in said
    last = datetime.fromisoformat(wait_until(lambda: schedule(admin, name)["last_run"], "it has run"))
    taken, = ask(admin, "snapshot", "list", share)
    assert datetime.fromisoformat(taken["created"]) == last and taken["name"].endswith("+0545")
    assert schedule(admin, name)["next_run"] == datetime.combine(later, time(later.hour),
                                                                 in_kathmandu).isoformat()
    assert f"{last.astimezone(timezone.utc):%F %T} UTC" in admin.administrator().get(
        "/snapshots").text.partition("Last run")[2]
    assert admin.smb("head2", share=share).listdir(f"/.snapshots/{taken['name']}") == []

    admin.lernas("schedule", "set", name, "--hourly", 24)
    assert schedule(admin, name)["seconds_every"] == 3600
    exported = admin.lernas("config", "export").stdout
    admin.lernas("schedule", "delete", name)
    admin.lernas("config", "import", "-", input=exported)
    assert schedule(admin, name)["keeps"] == "24 hourly, 30 daily, 12 monthly"
    admin.lernas("schedule", "delete", name)


def test_a_schedule_without_a_time_of_day_stays_in_utc(admin, share, in_kathmandu):
    name = fresh("plain")
    admin.lernas("schedule", "create", name, "--share", share, "--every", "1d", "--offset", "2h", "--keep", 3)
    assert datetime.fromisoformat(schedule(admin, name)["next_run"]).astimezone(timezone.utc).hour == 2
    admin.lernas("schedule", "set", name, "--monthly", 2, "--at", "02:00")
    assert schedule(admin, name)["next_run"].endswith("T02:00:00+05:45")
    assert schedule(admin, name)["keeps"] == "the last 3, 2 monthly"
    admin.lernas("schedule", "delete", name)


def test_a_changed_schedule_says_when_it_runs_or_gives_advice_that_works(admin, share):
    def change(*options):
        return admin.lernas("schedule", "set", name, *options).stdout
    name = fresh("changing")
    admin.lernas("schedule", "create", name, "--share", share, "--day", "last", "--keep", 8)
    assert "it runs every month on day 1 at 00:00" in change("--day", "")
    assert "it runs every Sunday" in change("--day", "sunday")
    advice = refusal(admin, "schedule", "set", name, "--daily", 7)
    assert "--weekly" in advice and "--every" not in advice
    assert "it runs every day" in change("--daily", 7, "--weekly", 8)
    assert "it runs every 1d, and keeps the last 8" in change("--day", "", "--daily", 0, "--weekly", 0)
    admin.lernas("schedule", "delete", name)


def test_a_dry_run_counts_what_a_policy_then_deletes(admin, share):
    name = fresh("policy")
    later = datetime.now(timezone.utc) + timedelta(hours=5)
    for day in range(1, 6):
        admin.lernas("snapshot", "create", share, f"{name}-2020-01-0{day}-000000")
    first, *_, newest = snapshots(admin, share)
    admin.lernas("schedule", "create", name, "--share", share, "--at", f"{later:%H:%M}", "--keep", 5)
    change = "schedule", "set", name, "--keep", 1, "--daily", 30
    assert [each["count"] for each in ask(admin, *change, "--dry-run")["effects"]] == [3]
    admin.lernas(*change)
    wait_until(lambda: snapshots(admin, share) == [first, newest], "the day's first and the newest stay")
    admin.lernas("schedule", "delete", name)


def test_a_schedule_that_makes_no_sense_is_refused_with_the_reason(admin):
    for options, reason in [("--at 25:00 --keep 1", "time of day"), ("--day 32 --keep 1", "weekday"),
                            ("--every 1d --day sunday --keep 1", "needs weekly"),
                            ("--daily 7 --day 15", "needs monthly"), ("--every 1d --hourly 24", "too long"),
                            ("--every 5h --at 02:00 --keep 1", "divide a day"),
                            ("--daily 7 --offset 2h", "use --at"), ("--hourly 1000 --daily 1", "in all")]:
        assert reason in refusal(admin, "schedule", "create", "never", *options.split()), options
    for options, lacking in ("--keep 3", "--every"), ("--every 1d", "--keep"), ("--at 02:00", "--keep"):
        result = admin.lernas("schedule", "create", "never", *options.split(), check=False)
        assert result.returncode == 2 and f"needs {lacking}" in result.stderr
    assert "never" not in names(admin, "schedule")
    assert "not a time zone" in refusal(admin, "cluster", "set", "--time-zone", "Europe/Atlantis")
    assert "write Asia/Tokyo" in refusal(admin, "cluster", "set", "--time-zone", "asia/tokyo")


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
