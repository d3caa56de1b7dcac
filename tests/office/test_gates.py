"""Who gets into a share."""
import json
import os

import pytest

from harness import wait_until
from office.staff import (PASSWORD, denied, expect_a_drop_folder, expect_a_share_for_reading,
                          expect_a_team_share, expect_homes, expect_shut_out, names_in)
from smb.windows import CACHE_ALL, DIRECTORY, OPEN, READ, refused

NAMES = 3  # a watch on those of files and of directories


def sections(export):
    return sorted(export.strip().split("\n\n"))


def listed(lab, name):
    return next(share for share in json.loads(lab.lernas("share", "list", "--json").stdout)
                if share["name"] == name)


def test_a_share_opens_only_to_its_writers_who_work_on_each_others_files(lab, staff, new_share):
    share = new_share("--writers", "@hr")
    expect_a_team_share(lab, share, staff.hanna, staff.henry, staff.otto)
    with lab.mounted("head1", share) as top:
        assert staff.henry.on_fuse(lab, "head1", 'cat "$1"', f"{top}/folder0/final").stdout == "the plan"
        assert "denied" in staff.otto.on_fuse(lab, "head1", 'cat "$1"', f"{top}/folder0/final").stderr


def test_a_reader_changes_nothing(lab, staff, new_share):
    share = new_share("--writers", "@finance", "--readers", "@auditors")
    expect_a_share_for_reading(lab, share, staff.fiona, staff.audrey, staff.otto)


def test_a_drop_folder_shows_each_their_own_and_its_owner_all(lab, staff, new_share):
    share = new_share("--drop-folder", "yes", "--owner", "@finance")
    expect_a_drop_folder(lab, share, staff.fiona, staff.hanna, staff.otto)


@pytest.mark.parametrize("kind, person", [("user", "collector"), ("group", "@collector")])
def test_a_drop_folder_whose_owner_was_deleted_takes_another(lab, staff, new_share, kind, person):
    lab.lernas(kind, "create", "collector", *(["--password", PASSWORD] if kind == "user" else []))
    share = new_share("--drop-folder", "yes", "--owner", person)
    staff.otto.smb(lab, share).write_file("/early", b"")
    lab.lernas(kind, "delete", "collector")
    assert "keep their permissions" in lab.lernas("share", "set", share, "--owner", "fiona").stdout
    staff.otto.smb(lab, share).write_file("/late", b"handed in")
    assert staff.fiona.smb(lab, share).read_file("/late") == b"handed in"


def test_a_home_is_made_at_first_login_and_is_private(lab, staff, new_share, windows):
    share = new_share("--homes", "yes")
    expect_homes(lab, share, staff.hanna, staff.otto)
    with denied():
        staff.otto.smb(lab, "hanna").read_file("/diary")
    staff.hanna.nfs(lab, share).symlink("../otto", "/hanna/out")
    with pytest.raises(FileNotFoundError):
        staff.hanna.smb(lab, "hanna").stat("/out")

    lab.lernas("snapshot", "create", share, "before")
    staff.hanna.smb(lab, "hanna").write_file("/diary", b"rewritten")
    client = windows(staff.hanna, "hanna")
    with client.open("diary", READ) as file:
        version, = file.versions()
    with client.open("diary", READ, disposition=OPEN, TWrp=version) as file:
        assert file.read() == b"private"

    home = staff.hanna.smb(lab, "hanna")
    diary = home.open("/diary", os.O_RDWR)
    lab.lernas("share", "set", share, "--read-only", "yes")
    with pytest.raises(OSError):
        home.pwrite(diary, b"late", 0)
    lab.lernas("share", "set", share, "--read-only", "no")
    staff.boss.smb(lab, share).rename("/otto", "/otto-left")
    for words in ("share", "create", "Hanna"), ("user", "create", lab.share, "--password", PASSWORD):
        assert "would hide the home" in lab.lernas(*words, check=False).stderr
    assert "has the home directories" in lab.lernas("share", "set", lab.share, "--homes", "yes",
                                                    check=False).stderr


def test_who_is_taken_off_a_share_loses_even_open_and_own_files_and_its_snapshots(lab, staff, new_share):
    share = new_share("--writers", "hanna,henry")
    assert "cuts off" in lab.lernas("share", "set", share, "--writers", "henry", "--dry-run").stdout
    clients = staff.hanna.clients(lab, share)
    files = [client.open(f"/own{number}", os.O_CREAT | os.O_RDWR) for number, client in enumerate(clients)]
    lab.lernas("snapshot", "create", share, "before")
    assert "cuts off" in lab.lernas("share", "set", share, "--writers", "henry", "--dry-run").stdout
    lab.lernas("share", "set", share, "--writers", "henry")
    for client, file in zip(clients, files):
        with pytest.raises(OSError):
            client.pwrite(file, b"late", 0)
    assert [staff.henry.nfs(lab, share).read_file(f"/own{number}") for number in range(3)] == [b""] * 3
    expect_shut_out(lab, share, staff.hanna, "/.snapshots/before/own0")


OPEN_AS_ANOTHER = """
import os, subprocess, sys
os.seteuid(int(sys.argv[1]))
file = os.open(sys.argv[2], os.O_CREAT | os.O_WRONLY)
os.write(file, b"early")
os.seteuid(0)
subprocess.run(sys.argv[3:], check=True)
os.write(file, b"late")
"""


def test_a_program_on_the_fuse_mount_loses_its_open_file_too(lab, staff, new_share):
    share = new_share("--writers", "hanna,henry")
    with lab.mounted("head1", share) as top:
        outcome = lab.run("head1", "/usr/bin/python3", "-c", OPEN_AS_ANOTHER, staff.hanna.uid, f"{top}/own",
                          "lernas", "share", "set", share, "--writers", "henry", check=False)
    assert "PermissionError" in outcome.stderr and staff.henry.nfs(lab, share).read_file("/own") == b"early"


def test_an_owner_who_is_made_a_reader_keeps_no_handle_not_even_a_durable_one(lab, staff, new_share, windows):
    share = new_share("--writers", "henry", "--owner", "hanna")
    staying, leaving = staff.hanna.smb(lab, share), windows(staff.hanna, share)
    opened = staying.open("/open", os.O_CREAT | os.O_RDWR)
    durable = leaving.open("durable", lease=CACHE_ALL, DHnQ=bytes(16))
    leaving.disconnect()
    lab.lernas("share", "set", share, "--owner", "henry", "--readers", "hanna")
    with pytest.raises(OSError):
        staying.pwrite(opened, b"late", 0)
    with refused("OBJECT_NAME_NOT_FOUND"):
        windows(staff.hanna, share, guid=leaving.guid).reconnect(durable)


def test_watching_a_drop_folder_tells_no_names(lab, staff, new_share, windows):
    share = new_share("--drop-folder", "yes", "--owner", "fiona")
    for number, client in enumerate(staff.hanna.clients(lab, share)):
        with windows(staff.otto, share).open("", READ, disposition=OPEN, options=DIRECTORY) as folder:
            changes = folder.watch(NAMES)
            client.mkdir(f"/complaint{number}")
            with refused("NOTIFY_ENUM_DIR"):
                next(changes)


def test_a_gate_holds_in_a_clone_and_after_a_head_restarts(lab, staff, new_share):
    share = new_share("--writers", "hanna")
    staff.hanna.smb(lab, share).write_file("/pay", b"secret")
    lab.lernas("snapshot", "create", share, "then")
    lab.lernas("snapshot", "clone", share, "then", f"{share}-copy")
    lab.kill("head3")
    lab.start("head3")
    for name in share, f"{share}-copy":
        assert staff.hanna.nfs(lab, name).read_file("/pay") == b"secret"
        expect_shut_out(lab, name, staff.otto, "/pay")


def test_what_a_user_cannot_open_is_hidden(lab, staff, new_share):
    share = new_share("--writers", "@hr", "--hide-unreadable", "yes")
    hanna = staff.hanna.nfs(lab, share)
    for number in range(150):
        hanna.close(hanna.open(f"/private{number}", os.O_CREAT | os.O_WRONLY, 0o600))
    hanna.write_file("/public", b"")
    for client in staff.henry.clients(lab, share):
        assert names_in(client) == ["public"]
    assert len(names_in(staff.hanna.smb(lab, share))) == 151
    with lab.mounted("head1", share) as top:
        assert staff.henry.on_fuse(lab, "head1", 'ls "$1"', top).stdout == "public\n"

    def offered(person):
        return lab.run("client", "smbclient", "--configfile=/dev/null", "--list", lab.heads[0].vip,
                       f"--user={person.name}%{PASSWORD}").stdout
    wait_until(lambda: share in offered(staff.henry), "the share is listed")
    assert lab.share in offered(staff.otto) and share not in offered(staff.otto)


def test_no_slip_opens_a_share(lab, staff, new_share):
    lab.lernas("user", "create", "leaver", "--password", PASSWORD)
    share = new_share("--writers", "Leaver")
    before = lab.lernas("config", "export").stdout
    for option, words in (("--readers=hr", "write @hr"), ("--readers=@hanna", "write hanna"),
                          ("--writers=nobody-at-all", "there is no user"), ("--owner=AD\\ann", "is in none"),
                          ("--readers=" + ",".join(map(str, range(2000, 2065))), "at most 64"),
                          ("--drop-folder=yes", "needs an owner")):
        assert words in lab.lernas("share", "set", share, option, check=False).stderr
    assert lab.lernas("config", "export").stdout == before

    older = "".join(line for line in before.splitlines(keepends=True)
                    if not line.startswith(("restricted", "readers", "writers")))
    lab.lernas("config", "import", "-", input=older)
    assert listed(lab, share)["writers"] == ["leaver"]
    lab.lernas("user", "delete", "leaver")
    assert (listed(lab, share)["access"], listed(lab, share)["writers"]) == ("listed", [])
    expect_shut_out(lab, share, staff.otto, "/any")

    assert "admits" in lab.lernas("share", "set", share, "--access", "everyone", "--dry-run").stdout
    lab.lernas("share", "set", share, "--access", "everyone")
    staff.otto.smb(lab, share).write_file("/open", b"again")


def test_a_renamed_share_keeps_all_that_it_had_and_the_rename_can_be_undone(lab, staff, new_share):
    old = new_share("--writers", "@hr")
    new = f"{old} Personal & Löhne"
    mount = staff.hanna.nfs(lab, old)
    file = mount.open("/file", os.O_CREAT | os.O_RDWR)
    lab.lernas("snapshot", "create", old, "then")
    lab.lernas("quota", "set", old, "--bytes", "50M")
    lab.lernas("schedule", "create", "yearly", "--share", old, "--every", "365d", "--keep", 2)
    assert "exists already" in lab.lernas("share", "rename", old, lab.share, check=False).stderr
    assert "slash" in lab.lernas("share", "rename", old, "a/b", check=False).stderr
    lab.lernas("share", "rename", old, new)

    mount.pwrite(file, b"goes on", 0)
    mount.close(file)
    staff.hanna.nfs(lab, new, 4).write_file("/later", b"too")
    client = staff.henry.smb(lab, new)
    assert (client.read_file("/file"), client.read_file("/later")) == (b"goes on", b"too")
    assert staff.henry.nfs(lab, new).read_file("/.snapshots/then/file") == b""
    assert json.loads(lab.lernas("quota", "list", new, "--json").stdout)[0]["bytes_limit"] == 50 << 20
    assert new in lab.lernas("schedule", "list").stdout
    expect_shut_out(lab, new, staff.otto, "/file")
    with pytest.raises(OSError):
        staff.henry.smb(lab, old).listdir("/")

    history = json.loads(lab.lernas("config", "history", "--json").stdout)
    generation = max(row["generation"] for row in history if "rename" in row["what"])
    told = lab.lernas("config", "undo", generation).stdout
    assert f'the name of share "{new}" to "{old}"' in told and "removed" not in told
    assert mount.read_file("/file") == staff.henry.smb(lab, old).read_file("/file") == b"goes on"
    expect_shut_out(lab, old, staff.otto, "/file")


def test_an_earlier_export_never_gives_a_shares_settings_to_another_that_has_its_name(lab, staff, new_share):
    public, payroll = new_share(), new_share("--writers", "hanna")
    attic = f"{public}-attic"
    staff.hanna.nfs(lab, payroll).write_file("/salaries", b"secret")
    before = lab.lernas("config", "export").stdout
    for old, new in (public, attic), (payroll, public), (attic, payroll):
        lab.lernas("share", "rename", old, new)
        if new != attic:
            assert "rename them back" in lab.lernas("config", "import", "-", input=before, check=False).stderr
            assert "changes nothing" in lab.lernas("config", "import", "-",
                                                   input=lab.lernas("config", "export").stdout).stdout
    expect_shut_out(lab, public, staff.otto, "/salaries")
    lab.lernas("share", "rename", payroll, attic)
    lab.lernas("share", "rename", public, payroll)
    lab.lernas("config", "import", "-", input=before)
    assert sections(lab.lernas("config", "export").stdout) == sections(before)
    assert staff.hanna.nfs(lab, payroll).read_file("/salaries") == b"secret"
