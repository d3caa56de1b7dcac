"""Forms are filled in from their address, state their rules, offer things by name, and pick paths."""
import os
from urllib.parse import parse_qsl, urlencode, urlsplit

import pytest

from appliance.asking import ask, fresh
from web.reading import read


def field(page, name):
    return read(page).one("form", **{"class": "card"}).one(id=name)


def offered(page, name):
    control = field(page, name)
    source = read(page).one(id=control["list"]) if "list" in control else control
    return {option["value"]: option.text for option in source.all("option") if option["value"]}


def press_pick(visitor, page, name, typed):
    button, = field(page, name).parent.all("button")
    return visitor.post(button["formaction"], {**page.fields, **typed})


def query_of(answer):
    address = urlsplit(answer.headers["Location"])
    assert address.path == "/files"
    return dict(parse_qsl(address.query, keep_blank_values=True))


def come_back(visitor, query, path):
    kept = {name.removeprefix("keep."): value for name, value in query.items() if name.startswith("keep.")}
    return visitor.get("/do?" + urlencode({"op": query["op"], **kept, query["pick"]: path}))


@pytest.fixture
def forms(administrator):
    """Each operation that has a form, with its description in the API."""
    return {each["name"]: each for each in administrator.get("/api").json()
            if not each["name"].startswith(("session", "setup", "totp"))}


def test_an_address_fills_in_a_form_and_changes_nothing(admin, share, administrator):
    before = admin.status()["generation"]
    form = administrator.get(f"/do?op=share+set&name={share}&comment=From+a+link&yes=yes&back=/quotas")
    assert form.fields["comment"] == "From a link" and admin.status()["generation"] == before
    assert read(form).link("Cancel") == "/quotas"
    assert read(administrator.submit(form)).one("h1").text == "Quotas"
    assert ask(admin, "share", "list", "--matching", share)[0]["comment"] == "From a link"
    assert administrator.get("/do?op=share+explode").status == administrator.get("/do").status == 404


@pytest.mark.parametrize("back", ["//example.invalid", "/\\example.invalid", "/\t/example.invalid",
                                  "https://example.invalid/", "javascript:1", "/logout", "/a b"])
def test_a_form_never_returns_to_another_site(administrator, back):
    form = administrator.get("/do/group/create?" + urlencode({"back": back}))
    assert read(form).link("Cancel") == "/users" and form.forms[-1][0] == "/do/group/create"


def test_the_ranges_and_spellings_that_forms_state_are_those_of_the_manager(lab, make_program, administrator):
    program, checked = make_program(), 0
    others = {"user create": {"name": "probe", "password": "long enough"}, "group create": {"name": "probe"},
              "account create": {"name": "probe", "password": "long enough"}, "token create": {},
              "schedule create": {"name": "probe", "every": "1h", "keep": 1}, "cluster set": {},
              "policy set": {"share": lab.share}, "alert create": {"webhook": "http://127.0.0.1:9/"}}
    for operation, arguments in others.items():
        for control in read(administrator.get("/do/" + operation.replace(" ", "/"))).all("input"):
            if "max" in control:
                lowest, highest = int(control["min"]), int(control["max"])
                right, wrong = (lowest, highest), (lowest - 1, highest + 1)
            elif "pattern" in control:
                assert "at most 32" in control["title"] and "{0,31}" in control["pattern"]
                right, wrong = ("a" * 32, "Z9._-"), ("a" * 33, "9a", "a b")
            else:
                continue
            checked += 1
            for value in right + wrong:
                answer = program.api(operation, **{**arguments, control["name"]: value, "dry-run": True})
                # The lowest uid may be one that the head's own system uses.
                said = answer.json()
                refused = said.get("field") == control["name"] and said["code"] != "conflict"
                assert refused == (value in wrong), (operation, value, answer.body)
    assert checked >= 16


def test_a_form_states_its_rules_before_anything_is_typed(administrator):
    for path, name, words in (
            ("share/create", "name", "At most 80 characters"), ("quota/set", "bytes", "GiB"),
            ("user/create", "uid", "from 1000 to"), ("cluster/set", "patience", "At most 10")):
        page = administrator.get(f"/do/{path}")
        assert words in read(page).one(id=field(page, name)["aria-describedby"]).text


def test_things_are_chosen_by_name(admin, share, administrator):
    group = fresh("team")
    admin.lernas("group", "create", group)
    for name in "monday", "tuesday":
        admin.lernas("snapshot", "create", share, name)
    form = administrator.get(f"/do/snapshot/restore?share={share}")
    assert set(offered(form, "name")) == {"monday", "tuesday"}
    assert {admin.user, f"@{group}"} <= set(offered(administrator.get("/do/share/create"), "writers"))
    assert admin.user in offered(administrator.get("/do/quota/set"), "user")
    assert any(f"group create {group}" in text
               for text in offered(administrator.get("/do/config/undo"), "generation").values())

    admin.smb("head2", share=share).open("/minutes.odt", os.O_CREAT | os.O_RDWR)
    form = administrator.get("/do/lock/break")
    lock = next(value for value, text in offered(form, "id").items()
                if "minutes.odt" in text and share in text)
    facts = read(administrator.submit(form, {"id": lock})).one("dl").text
    assert "minutes.odt" in facts and lock not in facts


def test_every_field_that_takes_a_path_can_pick_one(administrator, forms):
    paths = [(name, parameter["name"]) for name, operation in forms.items()
             for parameter in operation["parameters"] if parameter["name"] in ("path", "new-path")]
    paths.append(("snapshot restore", "to"))
    assert len(paths) >= 8
    for operation, name in paths:
        page = administrator.get("/do?" + urlencode({"op": operation}))
        assert [button.text for button in field(page, name).parent.all("button")] == ["Pick"], operation


def test_picking_keeps_what_was_typed_and_changes_nothing_by_itself(admin, share, administrator):
    admin.nfs("head1", share=share).mkdir("/projects")
    form = administrator.get("/do/quota/set?back=/shares")
    early = press_pick(administrator, form, "path", {"bytes": "2G"})
    assert early.invalid == ["share"] and early.fields["bytes"] == "2G"

    query = query_of(press_pick(administrator, form, "path", {"share": share, "bytes": "2G"}))
    assert query == {"pick": "path", "op": "quota set", "share": share, "keep.share": share,
                     "keep.bytes": "2G", "keep.back": "/shares"}
    assert {row["bytes_limit"] for row in ask(admin, "quota", "list", share)} == {None}
    administrator.submit(come_back(administrator, query, "projects"))
    limits = {row["kind"]: row["bytes_limit"] for row in ask(admin, "quota", "list", share)}
    assert (limits["directory"], limits["share"]) == (2 << 30, None)


def test_a_picked_path_is_exact_until_it_is_edited(admin, share, administrator):
    client = admin.nfs("head1", share=share)
    for name in " two\nlines ", "twolines", "other":
        client.write_file(f"/{name}", name.encode())
    admin.lernas("snapshot", "create", share, "before")
    form = administrator.get(f"/do/snapshot/restore?share={share}&name=before")
    assert "snapshot" not in query_of(press_pick(administrator, form, "to", {}))
    query = query_of(press_pick(administrator, form, "path", {}))
    assert query["snapshot"] == "before"

    form = come_back(administrator, query, " two\nlines ")
    # A browser drops the line break from the field.
    administrator.submit(form, {"path": " twolines ", "to": "first"})
    administrator.submit(form, {"path": " other ", "to": "second"})
    assert (client.read_file("/first"), client.read_file("/second")) == (b" two\nlines ", b"other")


def test_a_shares_limit_goes_to_the_user_who_is_named_in_its_form(admin, share, administrator):
    admin.lernas("quota", "set", share, "--bytes", "3G")
    administrator.submit(administrator.get(f"/do/quota/set?share={share}"), {"user": admin.user})
    limits = {row["kind"]: row["bytes_limit"] for row in ask(admin, "quota", "list", share)}
    assert limits["user"] == limits["share"] == 3 << 30


def test_the_forms_of_files_ask_in_their_own_words(administrator):
    assert read(administrator.get("/do/file/find")).one(id="text").tag == "input"
    assert read(administrator.get("/do/file/grant")).one(id="access-label").text.strip() == "Access"
