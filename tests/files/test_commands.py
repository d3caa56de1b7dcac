"""The commands that browse, search and set permissions."""
import os
from functools import partial

import pytest

from appliance.asking import ask, fresh, refusal
from files.trees import ODD_NAMES, by_name, plant
from office.staff import PASSWORD, Person, denied


def test_a_list_gives_each_directory_its_whole_tree_as_it_is_or_was(admin, share, client):
    plant(client, {"a/b/c/deep": 5000, "a/near": 300, "top": 20})
    client.mkdir("/empty")
    client.symlink("top", "/link")
    admin.lernas("snapshot", "create", share, "then")
    admin.smb("head3", share=share).write_file("/unflushed", b"y" * 7)
    plant(client, {"a/b/more": 4000})
    client.unlink("/a/near")

    listed = partial(ask, admin, "file", "list", share)
    rows = listed()
    assert by_name(rows, "bytes") == {"a": 9000, "top": 20, "empty": 0, "link": 3, "unflushed": 7}
    assert by_name(rows, "type") == {"a": "directory", "top": "file", "empty": "directory", "link": "symlink",
                                     "unflushed": "file"}
    assert by_name(rows, "owner")["top"] == admin.info["user"]
    assert by_name(listed("a", "--snapshot", "then"), "bytes") == {"b": 5000, "near": 300}
    assert by_name(listed("/A/b/", "--since", "then"), "bytes_grown") == {"c": 0, "more": 4000}
    assert by_name(listed("top"), "bytes") == {"top": 20}
    assert by_name(listed("--since", "then", "--sort", "grown", "--descending", "--limit", "1"), "bytes") == {
        "a": 9000}
    shown = ask(admin, "file", "show", share, "a", "--since", "then")
    assert (shown["files"], shown["bytes_grown"]) == (2, 3700) and shown["seconds_since_counted"] < 60
    assert {row["share"]: row["bytes"] for row in ask(admin, "file", "totals")}[share] == 9030
    assert "No such file" in refusal(admin, "file", "list", share, "a/nowhere")
    assert 'no snapshot "never"' in refusal(admin, "file", "list", share, "--snapshot", "never")


def test_every_name_that_is_listed_can_be_typed_back(admin, share, client):
    for size, name in enumerate(ODD_NAMES, 1):
        plant(client, {f"{name}/{name}": size})
    long_name = "長" * 200
    admin.smb("head1", share=share).write_file(f"/{long_name}.txt", b"z" * 99)

    rows = ask(admin, "file", "list", share)
    assert sorted(row["bytes"] for row in rows) == [*range(1, len(ODD_NAMES) + 1), 99]
    for row in rows:
        [inner] = ask(admin, "file", "list", share, "./" + row["name"])
        assert (inner["name"], inner["bytes"]) == (row["name"], row["bytes"])
    assert [row["name"] for row in ask(admin, "file", "find", "長.TXT", share)] == [f"{long_name}.txt"]
    assert "\r" not in admin.lernas("file", "list", share).stdout


def test_a_lost_file_is_found_by_a_part_of_its_name_with_its_versions(admin, share, client):
    word = fresh("Budget")
    path = f"plans/{word} 2027.ods"
    for size, day in (1, "monday"), (2, "tuesday"):
        plant(client, {path: size})
        admin.lernas("snapshot", "create", share, day)
    client.unlink("/" + path)

    [found] = ask(admin, "file", "find", word.upper())
    assert (found["share"], found["path"], found["snapshot"]) == (share, path, "tuesday")
    versions = ask(admin, "file", "versions", share, path)
    assert [(row["snapshot"], row["bytes"]) for row in versions] == [("tuesday", 2), ("monday", 1)]


@pytest.fixture
def guest(admin):
    name = fresh("guest")
    admin.lernas("group", "create", name + "s")
    admin.lernas("user", "create", name, "--password", PASSWORD, "--groups", name + "s")
    return Person(name, by_name(ask(admin, "user", "list"), "uid")[name])


def test_a_grant_opens_a_private_tree_and_what_is_made_in_it_later(admin, share, client, guest):
    client.mkdir("/private", 0o700)
    client.write_file("/private/old", b"old")
    client.chmod("/private/old", 0o600)
    grant = ["file", "grant", share, "private", "--who", f"@{guest.name}s", "--recursive", "--access"]
    with denied():
        guest.nfs(admin, share).read_file("/private/old")

    assert ask(admin, *grant, "read")["files"] == 2
    assert ask(admin, *grant, "read")["changed"] is False
    owner = admin.smb("head1", share=share)
    owner.write_file("/private/new", b"new")
    assert owner.read_file("/private/new") == b"new" and not client.stat("/private/new").mode & 0o107
    for visitor in guest.clients(admin, share):
        assert visitor.read_file("/private/old") + visitor.read_file("/private/new") == b"oldnew"
        with denied():
            visitor.write_file("/private/old", b"mine")
    acl = ask(admin, "file", "acl", share, "private/old")
    assert (f"@{guest.name}s", "read", True) in [(row["who"], row["access"], row["inherited"]) for row in acl]

    admin.lernas(*grant, "change")
    guest.smb(admin, share).write_file("/private/old", b"mine")
    admin.lernas("file", "grant", share, "private/old", "--who", guest.name, "--access", "deny")
    with denied():
        guest.nfs(admin, share).read_file("/private/old")
    admin.lernas(*grant, "none")
    with denied():
        guest.nfs(admin, share).read_file("/private/new")
    assert client.read_file("/private/old") == b"mine"


def test_an_owner_is_set_for_a_whole_tree_and_no_link_is_followed(admin, share, client, guest):
    plant(client, {"outside": 1, **{f"tree/{i % 3}/{i}": 0 for i in range(210)}})
    client.symlink("../outside", "/tree/link")
    before = client.stat("/outside").uid

    chown = "file", "chown", share, "tree", "--user", guest.name, "--recursive"
    [effect] = ask(admin, *chown, "--dry-run")["effects"]
    assert effect["kind"] == "destroys" and client.stat("/tree").uid == before
    assert ask(admin, *chown)["files"] == 215
    assert {client.stat(path).uid for path in ("/tree", "/tree/2", "/tree/2/209")} == {guest.uid}
    assert client.stat("/outside").uid == before
    assert 'no user "nobody-here"' in refusal(admin, "file", "chown", share, "tree", "--user", "nobody-here")
    assert "@name" in refusal(admin, "file", "grant", share, "--who", guest.name + "s", "--access", "read")


def test_a_path_through_the_snapshots_changes_no_live_file(admin, share, client):
    plant(client, {"plans/a": 4})
    admin.lernas("snapshot", "create", share, "then")
    for path in ".snapshots/then/plans", ".snapshots":
        assert "in a snapshot" in refusal(admin, "file", "chown", share, path, "--user", "1234")
        for verb in "list", "show", "versions":
            assert "name the snapshot" in refusal(admin, "file", verb, share, path)
    assert client.stat("/plans").uid != 1234


def test_a_search_finds_what_a_directory_of_that_name_once_held(admin, share, client):
    plant(client, {"a/b/lost": 1, "a/bb/lost": 1})
    admin.lernas("snapshot", "create", share, "then")
    client.unlink("/a/b/lost")
    client.rmdir("/a/b")
    client.mkdir("/a/b")
    assert [row["path"] for row in ask(admin, "file", "find", "lost", share, "--path", "A/B")] == ["a/b/lost"]


def test_a_grant_gives_no_more_than_was_asked(admin, share, client, guest):
    plant(client, {"open/document": 1, "open/program": 1})
    for path, mode in ("/open", 0o1777), ("/open/document", 0o600), ("/open/program", 0o700):
        client.chmod(path, mode)
    admin.lernas("file", "grant", share, "open", "--who", "4321", "--access", "deny")
    client.write_file("/open/later", b"mine")
    with denied():
        guest.nfs(admin, share).write_file("/open/later", b"ours")
    admin.lernas("file", "grant", share, "open", "--who", "everyone", "--access", "read", "--recursive")
    assert [client.stat(f"/open/{name}").mode & 0o107 for name in ("document", "program")] == [0o4, 0o105]


def test_a_grant_keeps_what_a_chmod_withholds_from_others_and_replaces_its_own(admin, share, client, guest):
    plant(client, {"kept": 1, "revoked": 1})
    for path in "kept", "revoked":
        admin.lernas("file", "chown", share, path, "--group", "4321")
        admin.lernas("file", "grant", share, path, "--who", guest.name, "--access", "read")
        client.chmod(f"/{path}", 0o600)
    admin.lernas("file", "grant", share, "kept", "--who", "4321", "--access", "read")
    revoked = ask(admin, "file", "grant", share, "revoked", "--who", guest.name, "--access", "none")
    assert revoked["files"] == 1
    reach = {row["who"]: row["applies_to"] for row in ask(admin, "file", "acl", share, "kept")}
    assert reach[guest.name].startswith("nothing") and reach["4321"] == "this file"
    visitor = guest.nfs(admin, share)
    with denied():
        visitor.read_file("/kept")

    for path in "/kept", "/revoked":
        client.chmod(path, 0o640)
    assert visitor.read_file("/kept") == b"x"
    with denied():
        visitor.read_file("/revoked")


def test_a_grant_stops_where_windows_has_disabled_inheritance(admin, share, client, guest):
    plant(client, {"office/personnel/salaries": 1, "office/menu": 1})
    client.chmod("/office/menu", 0o600)
    login = "{user}%{password}".format(**admin.info)
    admin.run("client", "smbcacls", f"//{admin.heads[0].vip}/{share}", "office/personnel", "--sddl", "--set",
              f"D:P(A;OICI;FA;;;S-1-22-1-{client.stat('/office').uid})", "-U", login)

    told = admin.lernas("file", "grant", share, "--who", guest.name, "--access", "read", "--recursive")
    assert "1 on which Windows has disabled inheritance is left alone" in told.stdout
    assert guest.nfs(admin, share).read_file("/office/menu") == b"x"
    with denied():
        guest.nfs(admin, share).listdir("/office/personnel")


@pytest.mark.full
def test_totals_are_right_after_each_head_has_been_lost(admin, share, client):
    plant(client, {"kept/file": 1000})
    for number, head in enumerate(admin.heads, 1):
        admin.kill(head)
        survivor = admin.others(head)[0]
        admin.nfs(survivor, share=share).write_file(f"/kept/{number}", os.urandom(10))
        rows = ask(admin, "file", "list", share, head=survivor)
        assert by_name(rows, "bytes") == {"kept": 1000 + 10 * number}
        admin.revive(head)
