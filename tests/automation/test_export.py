"""An export has what the filesystems keep too: quotas and undelete settings."""
import json

import pytest

from appliance.asking import ask, fresh, refusal

ODD_DIRECTORY = "/a] #b %5D\n\"c\" "


def export(lab):
    return lab.lernas("config", "export").stdout


def limits(lab, share):
    """Those of each quota that has any, and for how long deleted files are kept."""
    quotas = {(row["kind"], row.get("path") or row["id"]):
              (row["bytes"], row["soft_bytes"], row["files"], row["soft_files"], row["grace"],
               "by_default" in row)
              for row in ask(lab, "quota", "list", share)
              if row["bytes"] or row["soft_bytes"] or row["files"] or row["soft_files"]}
    return quotas, next(row["keep"] for row in ask(lab, "undelete", "shares") if row["share"] == share)


def effects(lab, text):
    return [f"{each['kind']} {each['what']}"
            for each in ask(lab, "config", "import", "-", "--dry-run", input=text)["effects"]]


def test_an_import_brings_back_every_kind_of_quota_and_removes_later_ones(admin, share):
    client = admin.nfs("head1", share=share)
    for directory in "/plain", "/later", ODD_DIRECTORY:
        client.mkdir(directory)
    subjects = [(), ("--user", 1500), ("--group", 1600), ("--each-user",), ("--path", "plain"),
                ("--path", ODD_DIRECTORY), ("--each-subdirectory",),
                ("--each-subdirectory", "--path", "plain")]
    for number, subject in enumerate(subjects, 2):
        admin.lernas("quota", "set", share, *subject, "--bytes", f"{number}G", "--soft-bytes", "1G",
                     "--files", number * 100, "--grace", f"{number}d")
    admin.lernas("quota", "set", share, "--user", 1501, "--files", 7)  # its space is limited by the default
    admin.lernas("undelete", "set", share, "--keep", "9d")
    text, before = export(admin), limits(admin, share)
    assert effects(admin, text) == []

    for subject in subjects:
        admin.lernas("quota", "set", share, *subject, "--bytes", 0, "--soft-bytes", 0, "--files", 0)
    admin.lernas("quota", "set", share, "--path", "later", "--bytes", "1M")
    admin.lernas("undelete", "set", share, "--keep", "1d")
    changed = limits(admin, share)
    foretold = effects(admin, text)
    assert len(foretold) == len(subjects) + 2 and f'changes quota "{share}:path /later": removed' in foretold
    assert limits(admin, share) == changed

    answer = ask(admin, "config", "import", "-", input=text)
    assert answer["changed"] and [f"{each['kind']} {each['what']}" for each in answer["effects"]] == foretold
    assert limits(admin, share) == before
    assert f"[quota {share}:user 1501]\nbytes = 0\n" in export(admin)


def test_an_export_without_these_sections_leaves_them_alone(admin, share):
    admin.lernas("quota", "set", share, "--user", 1500, "--bytes", "1G")
    admin.lernas("undelete", "set", share, "--keep", "9d")
    quotas, keep = limits(admin, share)
    older = export(admin).partition("\n[undelete ")[0]
    assert not ask(admin, "config", "import", "-", input=older)["changed"]
    admin.lernas("config", "import", "-", input=older + f"[quota {share}]\nfiles = 50\n")
    assert limits(admin, share) == ({**quotas, ("share", 0): (0, 0, 50, 0, 7 * 86400, False)}, keep)


def test_one_file_makes_a_share_and_a_user_with_their_quota(admin):
    share, user = fresh("made"), fresh("ann")
    text = export(admin) + (f"[quota {share}: User {user}]\nbytes = 5 MB\n[undelete {share}]\nkeep = 2 days\n"
                            f"[share {share}]\nfilesystem = main\n"
                            f"[user {user}]\nuid = 41001\nnt_hash = {'A' * 32}\n")
    assert f'changes quota "{share}:user 41001": space from none to 5.0 MiB' in effects(admin, text)
    admin.lernas("config", "import", "-", input=text)
    assert limits(admin, share) == ({("user", 41001): (5 << 20, 0, 0, 0, 7 * 86400, False)}, 2 * 86400)
    admin.lernas("share", "delete", share, "--yes")


def test_a_missing_directory_is_told_and_stops_nothing_else(admin, share):
    text = export(admin) + f"[quota {share}:path GONE/]\nfiles = 5\n[quota {share}:user 7]\nfiles = 6\n"
    assert any(each.startswith(f"changes nothing for [quota {share}:path GONE/]")
               for each in effects(admin, text))
    answer = json.loads(admin.lernas("config", "import", "-", "--json", input=text, check=False).stdout)
    assert answer["code"] == "incomplete" and "GONE" in answer["error"]
    assert set(limits(admin, share)[0]) == {("user", 7)}

    admin.nfs("head1", share=share).mkdir("/gone")
    assert [ask(admin, "config", "import", "-", input=text)["changed"] for _ in range(2)] == [True, False]
    assert set(limits(admin, share)[0]) == {("user", 7), ("directory", "gone")}


def test_a_renamed_directory_and_a_file_cut_short_cost_no_quota(admin, share):
    client = admin.nfs("head1", share=share)
    client.mkdir("/old")
    admin.lernas("quota", "set", share, "--path", "old", "--files", "5")
    text = export(admin)
    admin.lernas("config", "import", "-", input=text[:text.index(f"[quota {share}:path")])
    client.rename("/old", "/new")
    assert admin.lernas("config", "import", "-", input=text, check=False).returncode == 1
    assert set(limits(admin, share)[0]) == {("directory", "new")}


def test_a_dry_run_tells_which_deleted_files_and_writers_an_import_would_cost(admin, share):
    admin.lernas("undelete", "set", share, "--keep", 0)
    text = export(admin) + f"[quota {share}]\nfiles = 1\n"
    admin.lernas("undelete", "set", share, "--keep", "1d")
    client = admin.nfs("head1", share=share)
    for name in "/kept", "/deleted":
        client.write_file(name, b"data")
    client.unlink("/deleted")
    told = effects(admin, text)
    assert told[0].startswith("destroys 1 deleted file") and told[-1].startswith("cuts off writers")


@pytest.mark.parametrize("lines, cause", [
    ("[quota none]\nbytes = 1G", "[share none]"),
    ("[quota data:owner 5]\nbytes = 1G", "heading"),
    ("[quota data:user nobody-at-all]\nbytes = 1G", "no such user"),
    ("[quota data:user 7]\nbytes = 1G\n[quota data:user 007]\nbytes = 2G", "the same quota"),
    ("[quota data:user 7]\nbytes = 1G\nsoft_bytes = 2G", "soft_bytes is above"),
    ("[quotas data]", "no filesystem")])
def test_a_bad_quota_is_refused_before_anything_changes(lab, lines, cause):
    before = export(lab)
    text = f"{before}[group lernas-new]\ngid = 41002\n{lines}\n"
    assert cause in refusal(lab, "config", "import", "-", input=text)
    assert export(lab) == before


@pytest.mark.full
def test_one_import_makes_a_thousand_shares_with_their_quotas(new_lab):
    lab = new_lab()
    text = export(lab) + "".join(f"[share s{n}]\nfilesystem = main\n[quota s{n}]\nfiles = {n}\n"
                                 for n in range(1, 1000))
    assert ask(lab, "config", "import", "-", input=text, timeout=600)["changed"]
    again = export(lab)
    assert all(f"[quota s{n}]\nbytes = 0\nsoft_bytes = 0\nfiles = {n}\n" in again for n in range(1, 1000))
    assert not ask(lab, "config", "import", "-", input=again, timeout=600)["changed"]
