"""The file browser's pages, without a browser."""
import re
from urllib.parse import parse_qs, urlencode, urlsplit

from appliance.asking import ask
from files.trees import ODD_NAMES, plant
from harness.visitor import Visitor


def at(share, **fields):
    return "/files?" + urlencode({"share": share, **fields})


def choices(page):
    return re.findall(r'name="choice" value="(\w+)"', page.body)


def act(visitor, page, action, chosen):
    return visitor.submit(page, {"action": action, "choice": chosen})


def test_names_stay_text_and_are_restored_exactly(admin, share, client, administrator):
    admin.lernas("undelete", "set", share, "--keep", "1d")
    for name in ODD_NAMES:
        plant(client, {f"{name}/{name}": 3})
    admin.lernas("snapshot", "create", share, "then")
    top = administrator.get(at(share))
    inner = [administrator.get(link) for link in top.links if "path=" in link]
    assert sum("3 B in 1 file" in page.text for page in inner) == len(ODD_NAMES)
    for name in ODD_NAMES:
        client.unlink(f"/{name}/{name}")

    changes, deleted = (administrator.get(at(share, view=view)) for view in ("changes", "deleted"))
    found = administrator.get(at(share, view="search", text="<"))
    restored = act(administrator, deleted, "undelete", choices(deleted))
    assert restored.status == 200 and all(client.read_file(f"/{name}/{name}") == b"xxx" for name in ODD_NAMES)
    for name in ODD_NAMES:
        client.unlink(f"/{name}/{name}")
        client.rmdir(f"/{name}")
    then = administrator.get(at(share, snapshot="then"))
    again = act(administrator, then, "restore", choices(then))
    assert again.status == 200 and all(client.read_file(f"/{name}/{name}") == b"xxx" for name in ODD_NAMES)
    for page in top, changes, deleted, found, restored, again, *inner:
        assert "<img src=x" not in page.body and "<script>" not in page.body
        assert not [link for link in page.links if link.startswith("/do/share")]
    assert all(ODD_NAMES[0] in page.text for page in (top, changes, deleted, found, restored))
    assert "two\u240alines\u240d" in top.text and "{{csrf}}" in top.text


def test_restoring_all_changes_brings_each_file_back_once(admin, share, client, administrator):
    plant(client, {"gone/inner/file": 1, "kept/lost": 1, "kept/stays": 1})
    admin.lernas("snapshot", "create", share, "then")
    for path in "/gone/inner/file", "/kept/lost":
        client.unlink(path)
    for path in "/gone/inner", "/gone":
        client.rmdir(path)

    page = administrator.get(at(share, view="changes"))
    assert act(administrator, page, "restore", choices(page)).status == 200
    assert ask(admin, "file", "show", share)["files"] == 3 and not ask(admin, "file", "find", "(then)", share)


def test_a_reader_browses_names_and_changes_nothing(admin, share, client, administrator, make_account, name):
    plant(client, {"plans/budget": 3})
    admin.lernas("snapshot", "create", share, "then")
    client.unlink("/plans/budget")
    reader = Visitor(admin.netns, admin.heads[0].vip)
    reader.log_in(name, make_account("--read-only"))

    for fields in ({"snapshot": "then", "path": "plans"}, {"view": "search", "text": "bud"},
                   {"view": "changes"}, {"view": "details", "path": "plans/budget"}):
        page = reader.get(at(share, **fields))
        assert "budget" in page.text and not choices(page) and "Restore" not in page.text
    details = reader.get(at(share, view="details", path="plans"))
    assert not [link for link in details.links if link.startswith("/do/")]
    stolen = choices(administrator.get(at(share, snapshot="then", path="plans")))
    assert act(reader, page, "restore", stolen).status == 403
    assert set(client.listdir("/plans")) <= {".", ".."}


def test_several_files_get_one_owner_and_a_slip_leads_back_to_the_form(admin, share, client, administrator):
    plant(client, {"a/file": 1, "b/file": 1, "c": 1})
    page = administrator.get(at(share))
    chosen = choices(page)

    form = act(administrator, page, "owner", chosen[:2])
    slip = administrator.submit(form, {"user": "nobody-here", "choice": chosen[:2]})
    assert slip.invalid == ["user"]
    question = administrator.submit(slip, {"user": "4321", "recursive": "yes", "choice": chosen[:2]})
    assert 'destroys the present owner of "b" and everything' in question.text
    assert client.stat("/b").uid != 4321
    administrator.submit(question, {"choice": chosen[:2]})
    assert [client.stat(path).uid == 4321 for path in ("/a/file", "/b/file", "/c")] == [True, True, False]

    form = act(administrator, page, "quota", chosen)
    limited = administrator.submit(form, {"bytes": "1G", "choice": chosen})
    assert "1 of 3 could not be done" in limited.text
    assert {row["path"] for row in ask(admin, "quota", "list", share) if row["bytes_limit"]} == {"a", "b"}


def test_a_picked_path_comes_back_to_its_form_with_what_was_typed(admin, share, client, administrator):
    plant(client, {"a & b/deep/file": 1})
    page = administrator.get("/files?" + urlencode({"pick": "path", "op": "quota set", "keep.bytes": "5G"}))
    for step in f"share={share}", "path=a":
        page = administrator.get(next(link for link in page.links if "/files?" in link and step in link))

    link = next(link for link in page.links if link.startswith("/do/") and "deep" in link)
    assert parse_qs(urlsplit(link).query) == {"share": [share], "path": ["a & b/deep"], "bytes": ["5G"]}
    administrator.submit(administrator.get(link))
    assert [row["bytes_limit"] for row in ask(admin, "quota", "list", share) if row.get("path")] == [5 << 30]


def test_a_long_directory_is_sorted_and_paged(admin, share, client, administrator):
    for size in range(120):
        client.write_file(f"/size-{size:03}", b"x" * size)
    first = administrator.get(at(share, sort="bytes", descending="yes"))
    second = administrator.get(next(link for link in first.links if "skip=100" in link))
    assert list(map(int, re.findall(r"size-(\d+)", first.text + second.text))) == list(range(120))[::-1]
    assert "Rows 101 to 120" in second.text
    narrowed = administrator.get(at(share, sort="gone", descending="yes", matching="size-11"))
    assert list(map(int, re.findall(r"size-(\d{3})", narrowed.text))) == list(range(110, 120))
