"""Getting files back: from a snapshot, from undelete, and from a backup made by the manual's recipe."""
import os
import re

import pytest

from appliance.asking import ask
from harness import REPOSITORY
from smb.windows import ALL, HIDDEN, Windows


def changes(lab, share, *options):
    return [(row["change"], row["path"]) for row in ask(lab, "snapshot", "diff", share, "before", *options)]


@pytest.fixture
def nfs(admin, share):
    return admin.nfs("head1", share=share)


def test_a_link_that_came_and_went_is_no_rename(admin, share, nfs):
    nfs.write_file("/f", b"data")
    admin.lernas("snapshot", "create", share, "before")
    nfs.link("/f", "/g")
    nfs.unlink("/g")
    assert [each for each in changes(admin, share) if each[1] in ("f", "g")] == []


@pytest.mark.parametrize("typed", ["hr/old/x.txt", "hr\\old\\X.txt"])
def test_a_file_comes_back_with_its_folders(admin, share, nfs, typed):
    nfs.mkdir("/hr", 0o750)
    nfs.mkdir("/hr/old")
    nfs.write_file("/hr/old/x.txt", b"wanted")
    nfs.write_file("/hr/other", b"not wanted")
    admin.lernas("snapshot", "create", share, "before")
    for path in "/hr/old/x.txt", "/hr/other":
        nfs.unlink(path)
    for path in "/hr/old", "/hr":
        nfs.rmdir(path)
    admin.lernas("snapshot", "restore", share, "before", typed)
    assert nfs.read_file("/hr/old/x.txt") == b"wanted" and nfs.listdir("/hr") == ["old"]
    assert nfs.stat("/hr").mode & 0o777 == 0o750


@pytest.mark.parametrize("first", [None, "p/q/b"])
def test_undelete_gives_a_tree_back_with_its_links(admin, share, nfs, first):
    def restore(path):
        row, = (row for row in ask(admin, "undelete", "list", share) if row["path"] == path)
        admin.lernas("undelete", "restore", share, row["id"])
    admin.lernas("undelete", "set", share, "--keep", "1d")
    nfs.mkdir("/p")
    nfs.mkdir("/p/q")
    nfs.write_file("/p/q/a", b"linked")
    nfs.write_file("/p/q/b", b"alone")
    nfs.link("/p/q/a", "/p/c")
    for path in "/p/c", "/p/q/a", "/p/q/b":
        nfs.unlink(path)
    nfs.rmdir("/p/q")
    nfs.rmdir("/p")
    if first:
        restore(first)
    restore("p")
    assert sorted(nfs.listdir("/p")) == ["c", "q"] and sorted(nfs.listdir("/p/q")) == ["a", "b"]
    assert nfs.stat("/p/c").inode == nfs.stat("/p/q/a").inode and nfs.stat("/p/c").links == 2
    admin.check()


def make_and_delete(files, count):
    for number in range(count):
        files.close(files.open(f"/other{number}", os.O_CREAT | os.O_RDWR))
        files.unlink(f"/other{number}")


@pytest.mark.parametrize("count", [600, pytest.param(10_500, marks=pytest.mark.full)])
def test_deleted_files_are_searched_before_the_list_is_cut_and_paged_to_their_end(admin, share, nfs, count):
    admin.lernas("undelete", "set", share, "--keep", "1d")
    nfs.write_file("/Needle", b"")
    nfs.unlink("/Needle")
    nfs.start(make_and_delete, count).result(600)
    assert [row["path"] for row in ask(admin, "undelete", "list", "--matching", "needle")] == ["Needle"]
    assert len(ask(admin, "undelete", "list", share, "--skip", count - 9, "--limit", 100)) == 10

    visitor = admin.administrator()
    assert "Needle" in visitor.get("/undelete?matching=needle").text
    page = visitor.get(f"/undelete?list=undelete+list&share={share}&skip={count - 100}")
    last = visitor.get("/undelete" + [link for link in page.links if "skip=" in link][-1].split("#")[0])
    assert f"Rows {count + 1} to {count + 1}" in last.text and "Next" not in last.text


def test_a_diff_is_paged_to_its_end(admin, share, nfs):
    admin.lernas("snapshot", "create", share, "before")
    for number in range(130):
        nfs.write_file(f"/new{number}", b"")
    assert len(changes(admin, share, "--matching", "new", "--skip", 120)) == 10
    visitor = admin.administrator()
    page = visitor.submit(visitor.get(f"/do/snapshot/diff?share={share}&name=before"))
    rest = visitor.get("/do/snapshot/diff" + next(link
                                                  for link in page.links if "skip=" in link).split("#")[0])
    assert len(set(re.findall(r"new\d+", page.text + rest.text))) == 130


def test_names_that_are_not_utf8_can_be_told_apart_and_typed_back(admin, share):
    def on_head(script):
        return admin.run("head1", "sh", "-c", f"cd {top}; {script}").stdout
    with admin.mounted("head1", share) as top:
        on_head(r"""echo one > "$(printf 'caf\351')"; echo two > "$(printf 'caf\350')" """)
        admin.lernas("snapshot", "create", share, "before")
        on_head("rm caf*")
        paths = {path for change, path in changes(admin, share) if change == "removed"}
        assert len(paths) == 2
        for path in paths:
            admin.lernas("snapshot", "restore", share, "before", path)
        assert on_head(r"""cat "$(printf 'caf\351')" "$(printf 'caf\350')" """) == "one\ntwo\n"


@pytest.mark.parametrize("program", ["tar", "rsync"])
def test_the_manuals_backup_keeps_acls_streams_and_dos_attributes(admin, share, nfs, program):
    def describe():
        with windows.open("secret") as file, windows.open("secret:note") as stream:
            return file.acl(), file.read(), stream.read(), file.basic().attributes, file.owner()
    admin.clients.append(windows := Windows(admin, admin.heads[1], share))
    with windows.open("secret") as file, windows.open("secret:note") as stream:
        file.write(b"salaries")
        stream.write(b"a stream")
    with windows.open("secret", ALL) as file:
        file.set_basic(attributes=HIDDEN)
        file.set_acl("D:P(A;;0x1301bf;;;S-1-22-2-5002)(A;;0x1f01ff;;;S-1-22-2-100)")
    before = describe()
    admin.lernas("snapshot", "create", share, "nightly")
    nfs.unlink("/secret")

    manual = (REPOSITORY / "docs/admin/backup.md").read_text()
    recipe = re.findall(rf"^    ({program} .*)", manual, re.MULTILINE)
    (backup := admin.path / f"backup-{share}").mkdir()
    with admin.mounted("head1", share) as top:
        for line in recipe:
            admin.run("head1", "sh", "-c", line.replace("/mnt/hr", top).replace("/backup", str(backup)))
    assert len(recipe) == 2 and describe() == before
    with pytest.raises(PermissionError):
        admin.nfs("head3", share=share, uid=5001, gid=5001).read_file("/secret")
