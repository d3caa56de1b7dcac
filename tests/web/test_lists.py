"""Lists are sorted, narrowed and paged by the manager, and their rows carry their own actions."""
import random

import pytest

from appliance.asking import ask, fresh
from web.reading import read


@pytest.fixture
def groups(admin):
    """The common start of 250 groups' names, which end in 1 to 250. Their gids are in no order."""
    start, gids = fresh("g") + "-", random.Random(1).sample(range(5000, 200_000), 250)
    text = "".join(f"[group {start}{number}]\ngid = {gid}\n" for number, gid in enumerate(gids, 1))
    admin.lernas("config", "import", "-", "--reuse-id", input=admin.lernas("config", "export").stdout + text)
    return start


def walk(visitor, path, query, anchor, label):
    """A column of a list, over all its pages."""
    cells = []
    while query:
        part = read(visitor.get(path + query)).one(id=anchor)
        cells += part.column(label)
        query = part.link("Next") if "Next" in part.text else None
    return cells


def test_a_column_sorts_the_whole_list_by_number_and_keeps_the_search(admin, administrator, groups):
    gids = sorted(row["gid"] for row in ask(admin, "group", "list", "--matching", groups))
    part = read(administrator.get(f"/users?list=group+list&matching={groups}")).one(id="group-list")
    assert walk(administrator, "/users", part.link("GID"), "group-list", "GID") == list(map(str, gids))

    part = read(administrator.get("/users" + part.link("GID"))).one(id="group-list")
    assert part.one("th", aria_sort="ascending").text == "GID"
    assert part.one("input", name="sort")["value"] == "gid"
    assert walk(administrator, "/users", part.link("GID"), "group-list", "GID") == list(map(str, gids[::-1]))
    names = walk(administrator, "/users", part.link("Name"), "group-list", "Name")
    assert names == [f"{groups}{number}" for number in range(1, 251)]


def test_a_further_list_starts_short_and_its_pages_leave_no_row_out(admin, administrator, groups):
    page = read(administrator.get("/users"))
    names = page.one(id="group-list").column("Name")
    assert len(names) == 25
    names += walk(administrator, "/users", page.one(id="group-list").link("Next"), "group-list", "Name")
    assert names == [group["name"] for group in ask(admin, "group", "list")]


def test_a_list_that_comes_in_pages_from_lernasd_is_sorted_as_a_whole(admin, share):
    admin.lernas("undelete", "set", share, "--keep", "1d")
    client, sizes = admin.nfs("head1", share=share), random.Random(2).choices(range(1, 400), k=700)
    for number, size in enumerate(sizes):
        client.write_file(f"/{'fF'[number % 2]}ile{number}", bytes(size))
        client.unlink(f"/{'fF'[number % 2]}ile{number}")

    def listed(*options):
        return ask(admin, "undelete", "list", share, *options)
    rows = listed()
    by_size = sorted(rows, key=lambda row: row["bytes"])
    assert len(rows) == 700 and listed("--sort", "bytes") == by_size
    assert listed("--sort", "bytes", "--skip", 10, "--limit", 5) == by_size[10:15]
    assert listed("--sort", "bytes", "--descending", "--limit", 20) == by_size[::-1][:20]
    assert listed("--descending", "--skip", 690) == rows[9::-1]
    assert listed("--sort", "bytes", "--skip", 700) == listed("--sort", "bytes", "--limit", 0) == []
    found = listed("--sort", "path", "--matching", "ile1", "--limit", 3)
    assert [row["path"].strip("/") for row in found] == ["File1", "file10", "File11"]


def test_empty_cells_come_last_either_way(admin):
    for address, comment in ("198.19.7.10", ""), ("198.19.7.9", "b"), ("198.19.7.100", "a"):
        admin.lernas("client", "block", address, "--comment", comment)

    def ends(*options):
        return [row["address"].split(".")[-1] for row in ask(admin, "client", "blocks", "--sort", *options)]
    assert ends("address") == ["9", "10", "100"]
    assert (ends("comment"), ends("comment", "--descending")) == (["100", "9", "10"], ["9", "100", "10"])


def test_a_column_that_does_not_exist_is_named_and_the_other_lists_are_shown(lab, administrator):
    page = read(administrator.get("/users?list=group+list&sort=colour"))
    assert "colour" in page.one(id="group-list").one("p").text
    assert lab.user in page.one(id="user-list").column("Name")


def test_a_rows_action_returns_to_the_same_part_of_the_list(administrator, groups):
    part = read(administrator.get(f"/users?list=group+list&matching={groups}&sort=name&skip=200"))
    question = administrator.get(part.one(id="group-list").link("Delete"))
    page = administrator.submit(question)
    page = administrator.submit(page) if "envelope" in page.fields else page
    assert read(page).one(id="group-list").column("Name")[:2] == [f"{groups}202", f"{groups}203"]


def test_rows_lead_to_their_files_and_to_forms_that_are_filled_in(admin, share, administrator):
    admin.lernas("undelete", "set", share, "--keep", "1d")
    client = admin.nfs("head1", share=share)
    client.write_file("/a&b", b"kept")
    admin.lernas("snapshot", "create", share, "1 & 2")
    client.unlink("/a&b")

    row = read(administrator.get(f"/shares?list=share+list&matching={share}")).one(id="share-list")
    assert row.link("Browse") == f"/files?share={share}"
    assert administrator.get(row.link("Take a snapshot")).fields["share"] == share
    deleted = read(administrator.get(f"/undelete?share={share}"))
    assert deleted.link("Pick several to restore") == f"/files?view=deleted&share={share}"
    assert not deleted.column("ID")

    changes = read(administrator.get(read(administrator.get(f"/snapshots?share={share}")).link("Changes")))
    several = changes.link("Pick several to restore")
    assert several == f"/files?view=changes&share={share}&snapshot=1%20%26%202"
    page = administrator.submit(administrator.get(changes.link("Restore")))
    assert "is restored" in page.text and client.read_file("/a&b") == b"kept"


NAMES = [b"<img src=x onerror=alert(1)>", b"\"><i>'{{csrf}}", b"latin\xe9", b"two\nlines\r", b" blanks  ",
         b'a" "lernas share delete data" --force', "\u202egpj.exe".encode()]


def test_file_names_stay_text_whatever_bytes_they_hold(admin, share, administrator):
    admin.lernas("undelete", "set", share, "--keep", "1d")
    client = admin.nfs("head1", share=share)
    paths = ["/" + name.decode(errors="surrogateescape") for name in NAMES]
    for path in paths:
        client.write_file(path, b"kept")
    admin.lernas("snapshot", "create", share, "before")
    for path in paths:
        client.unlink(path)
    spelled = {name.decode(errors="backslashreplace").replace("xe9", "xE9") for name in NAMES}

    def stays_text(page):
        content = read(page).one("main")
        assert not content.all("img") and not content.all("i")
        assert not [link for link in content.all("a") if link["href"].startswith("/do/share/delete")]
        return content
    changes = administrator.get(f"/do/snapshot/diff?share={share}&name=before&list=snapshot+diff")
    assert spelled <= set(stays_text(changes).column("Path"))
    deleted = stays_text(administrator.get(f"/undelete?share={share}")).one(id="undelete-list")
    assert spelled == set(deleted.column("Path"))
    for row in deleted.one("tbody").all("tr"):
        form = administrator.get(row.link("Restore"))
        name, = row.column("Path")
        assert stays_text(form).one("select", name="id").one(value=form.fields["id"]).text.startswith(name)
        done = administrator.submit(form)
        assert name in stays_text(done).all("p", role="status")[0].text
    assert all(client.read_file(path) == b"kept" for path in paths)


def test_a_row_says_so_where_nothing_is_set(share, administrator):
    page = read(administrator.get(f"/undelete?list=undelete+shares&matching={share}"))
    assert "not kept" in page.one(id="undelete-shares").text
