"""--dry-run says what would be lost, and a slip is refused before it does harm."""
import re

import pytest

from appliance.asking import ask, fresh, names, refusal
from harness import REPOSITORY, wait_until


def effects(lab, *words, kind=None, **options):
    """Having seen that the dry run changes nothing."""
    before = lab.status()["generation"]
    found = ask(lab, *words, "--dry-run", **options)["effects"]
    assert lab.status()["generation"] == before
    return "\n".join(each["what"] for each in found if kind in (None, each["kind"]))


def test_every_operation_that_does_not_only_read_has_a_preview():
    table = "".join(path.read_text() for path in (REPOSITORY / "appliance/admin").glob("*/*.def"))
    entries = re.split(r'^\{"', table, flags=re.MULTILINE)[1:]
    assert len(entries) > 100
    assert [entry.split('"')[0] for entry in entries
            if "OPERATION_READS" not in entry and "PREVIEW(" not in entry] == []


def test_what_goes_with_a_share_is_counted(admin, share):
    admin.lernas("undelete", "set", share, "--keep", "7d")
    client = admin.smb("head2", share=share)
    for number in range(5):
        client.write_file(f"/{number}", b"kept")
    for number in range(3):
        client.unlink(f"/{number}")
    for name in "ab":
        admin.lernas("snapshot", "create", share, name)
    # Heads report their clients periodically, and a dry run counts from those reports.
    wait_until(lambda: ask(admin, "client", "list", "--matching", share), "the client is listed")
    assert "2 snapshots" in effects(admin, "share", "delete", share, kind="destroys")
    assert "3 deleted files" in effects(admin, "undelete", "set", share, "--keep", 0, kind="destroys")
    assert "1 connected client" in effects(admin, "share", "set", share, "--read-only", "yes",
                                           kind="cuts off")
    assert effects(admin, "share", "set", share, "--comment", "harmless", kind="cuts off") == ""
    assert effects(admin, "share", "set", share, "--copies", 1, kind="destroys")
    assert effects(admin, "volume", "set-copies", "pool", 1, kind="destroys")
    assert len(ask(admin, "undelete", "list", share)) == 3 and client.read_file("/4") == b"kept"
    assert "destroys 3 deleted files" in admin.lernas("undelete", "set", share, "--keep", 0).stdout
    for name in "ab":
        admin.lernas("snapshot", "delete", share, name)


def test_a_lower_keep_counts_the_snapshots_that_go(admin, share):
    name = fresh("often")
    admin.lernas("schedule", "create", name, "--share", share, "--every", "1s", "--keep", 3)
    wait_until(lambda: len(ask(admin, "snapshot", "list", share)) >= 3, "it has taken three")
    assert re.search(r"[23] snapshots", effects(admin, "schedule", "set", name, "--keep", 1, kind="destroys"))
    admin.lernas("schedule", "delete", name)


def test_a_groups_members_are_counted(admin):
    group = fresh("group")
    admin.lernas("group", "create", group)
    for _ in range(2):
        admin.lernas("user", "create", fresh("user"), "--password", "hers", "--groups", group)
    assert "2 members" in effects(admin, "group", "delete", group)


def test_deleting_a_user_or_group_names_each_role_that_ends(admin, share):
    user, group = fresh("col"), fresh("R & D ")
    admin.lernas("group", "create", group)
    admin.lernas("user", "create", user, "--password", "his")
    admin.lernas("cluster", "set", "--administrators", f"@{group}", "--backup-operators", f"@{group},{user}")
    admin.lernas("share", "set", share, "--drop-folder", "yes", "--owner", user)
    assert f'as owner of share "{share}"; that leaves no owner' in effects(admin, "user", "delete", user)

    admin.lernas("share", "set", share, "--drop-folder", "no", "--homes", "yes", "--owner", "",
                 "--writers", f"@{group}")
    assert f'any home directory in share "{share}"' in effects(admin, "user", "delete", user)
    losses = [f'group "{group}" from the cluster\'s administrators; that leaves none',
              f'group "{group}" from the cluster\'s backup operators',
              f'group "{group}" as writer of share "{share}"; that leaves nobody who gets in']
    assert effects(admin, "group", "delete", group).splitlines() == losses
    said = admin.lernas("group", "delete", group).stdout.splitlines()
    assert said[1:] == [f"  cuts off {loss}" for loss in losses]
    assert ask(admin, "cluster", "show")["administrators"] == []


def test_a_rollback_and_an_import_list_each_change_and_an_undo_takes_back_only_one(admin):
    leaver, newcomer, group = fresh("leaver"), fresh("newcomer"), fresh("group")
    admin.lernas("user", "create", leaver, "--password", "his")
    early, text = admin.status()["generation"], admin.lernas("config", "export").stdout
    admin.lernas("user", "delete", leaver)
    admin.lernas("group", "create", group)
    made_group = admin.status()["generation"]
    admin.lernas("user", "create", newcomer, "--password", "hers")
    for words, options in (("config", "rollback", early), {}), (("config", "import", "-"), {"input": text}):
        assert leaver in effects(admin, *words, kind="admits", **options)
        assert newcomer in effects(admin, *words, **options)

    admin.lernas("config", "undo", made_group)
    assert group not in names(admin, "group")
    assert newcomer in names(admin, "user") and leaver not in names(admin, "user")


def test_a_capital_m_is_neither_minutes_nor_months(admin):
    result = admin.lernas("schedule", "create", "monthly", "--every", "1M", "--keep", 12, check=False)
    assert result.returncode and "ambiguous" in result.stderr and "monthly" not in names(admin, "schedule")


def test_a_new_share_harms_nothing(admin):
    assert effects(admin, "share", "create", fresh("new")) == ""


def test_a_refused_share_does_not_exist(admin):
    name, before = fresh("three"), admin.status()["generation"]
    assert "copies" in refusal(admin, "share", "create", name, "--copies", 3)
    assert name not in names(admin, "share") and admin.status()["generation"] == before


@pytest.mark.parametrize("address, cause", [("198.18.0.2", "another machine"), ("198.18.0.0", "network"),
                                            ("198.19.255.255", "broadcast")])
def test_an_address_that_would_cut_others_off_is_refused(admin, address, cause):
    assert cause in refusal(admin, "address", "add", address)
