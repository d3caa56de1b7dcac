"""The pages, without a browser: they work with no script at all."""
import json
import shlex

import pytest

from harness import wait_until
from web.reading import crawl

FOR_ALL = {"access": "everyone", "nfs": "yes", "smb": "yes"}
MARKUP = "<i>R&D's \"best\" {{csrf}}"


def share(lab, name):
    shares = json.loads(lab.lernas("share", "list", "--json").stdout)
    return next((each for each in shares if each["name"] == name), None)


def test_links_lead_to_every_operation_and_every_page_renders(lab, administrator, make_program, name):
    make_program()
    lab.lernas("group", "create", name)
    lab.lernas("alert", "create", name, "--webhook", "http://127.0.0.1:9/")
    lab.lernas("export", "add", lab.share, "198.19.7.7")
    seen = set()
    for link, page in crawl(administrator):
        seen.add(link.split("?")[0])
        # A change that later ones have overtaken cannot be undone, and its page says why.
        assert page.status == 200 or (page.status == 409 and "/config/undo" in link), link
    lab.lernas("group", "delete", name)
    lab.lernas("alert", "delete", name)
    lab.lernas("export", "remove", lab.share, "198.19.7.7")
    unreached = {each["name"] for each in administrator.get("/api").json()
                 if each["path"].replace("/api", "/do") not in seen}
    shown_as_tables = {name for name in unreached
                       if name.endswith(("list", "history", "usage", "shares", "trusts"))}
    shown_as_tables |= {"top", "history show", "history forecast", "file show", "file totals", "file find",
                        "file versions", "file acl"}
    behind_the_login = {name for name in unreached if name.startswith(("session", "setup", "totp"))}
    only_on_the_image = {name for name in unreached if
                         name.startswith(("network", "iscsi", "nvme", "multipath", "time", "system",
                                          "update"))}
    moot_in_this_cluster = {"cluster create", "cluster join", "cluster recover", "domain check",
                            "domain leave", "domain set", "domain change-password", "fence remove"}
    assert moot_in_this_cluster <= unreached
    on_rows_that_come_and_go = (unreached - shown_as_tables - behind_the_login - only_on_the_image
                                - moot_in_this_cluster)
    for operation in on_rows_that_come_and_go:
        assert operation.startswith(("head resume", "job", "lock", "client", "snapshot", "schedule",
                                     "undelete", "share defragment", "tier set", "policy delete",
                                     "feature enable", "user unlock", "replica", "peer", "burst")), operation
    for operation in on_rows_that_come_and_go | moot_in_this_cluster:
        assert administrator.get("/do/" + operation.replace(" ", "/")).status == 200, operation


@pytest.mark.full
def test_a_fence_agent_can_be_removed_where_there_is_one(lab, administrator):
    lab.lernas("fence", "set", "head2", "fence_dummy")
    link, = (link for link in administrator.get("/heads").links if "fence/remove" in link)
    page = administrator.submit(administrator.submit(administrator.get(link)))
    assert link.endswith("head2") and "Guards" in page.text and "fence_dummy" not in page.text


def test_only_pages_and_assets_are_served(administrator):
    for path in ("/templates/frame.html", "/admin.cgi", "/static/", "/do/nothing"):
        assert administrator.get(path).status == 404, path
    assert administrator.get("/static/style.css").headers.get_content_type() == "text/css"


def test_an_error_stands_beside_its_field_and_what_was_typed_stays(administrator):
    typed = {"name": "a/b", "comment": MARKUP, "read-only": "yes", **FOR_ALL}
    page = administrator.submit(administrator.get("/do/share/create"), typed)
    assert page.status == 409 and page.invalid == ["name"]
    assert typed.items() <= page.fields.items() and "i" not in page.tags


def test_no_share_is_made_until_it_is_said_who_may_use_it_and_over_what(lab, administrator, name):
    typed = {"name": name}
    for field, value in ("access", "listed"), ("smb", "yes"), ("nfs", "no"):
        page = administrator.submit(administrator.get("/do/share/create"), typed)
        assert page.invalid == [field] and not share(lab, name)
        typed[field] = value
    assert "nobody gets in" in administrator.submit(administrator.get("/do/share/create"), typed).text
    lab.lernas("share", "delete", name, "--yes")


def test_a_mistyped_password_is_caught_and_never_sent_back(administrator, name):
    page = administrator.submit(administrator.get("/do/user/create"),
                                {"name": name, "password": "first spelling", "password-again": "second"})
    assert page.invalid == ["password-again"] and "first spelling" not in page.body


def test_a_shares_name_and_comment_stay_text_from_its_making_to_its_deletion(lab, administrator):
    name, comment = "R&D's $café #1", "<i>R&D's {{csrf}}"
    page = administrator.submit(administrator.get("/do/share/create"),
                                {"name": f" {name} ", "comment": comment, **FOR_ALL})
    assert comment in page.text and "i" not in page.tags
    mount = next(line for line in page.text.splitlines() if "mount" in line and "café" in line)
    assert shlex.split(mount)[-2].endswith(f":/{name}")

    link = next(link for link in page.links if "delete" in link and "caf" in link)
    warning = administrator.get(link + "&yes=yes")
    assert f'Every file in share "{name}" would be lost' in warning.text and share(lab, name)
    administrator.submit(warning)
    assert not share(lab, name)


def test_editing_changes_only_what_was_edited(lab, administrator, name):
    lab.lernas("share", "create", name, "--comment", "to be cleared")
    form = administrator.get(f"/do/share/set?name={name}")
    assert form.fields["comment"] == "to be cleared"
    lab.lernas("share", "set", name, "--read-only", "yes")
    administrator.submit(form, {"comment": ""})
    edited = share(lab, name)
    lab.lernas("share", "delete", name, "--yes")
    assert edited["comment"] == "" and edited["read_only"]


def test_a_form_that_is_saved_as_it_was_says_so_and_changes_nothing(lab, administrator):
    before = lab.status()["generation"]
    for path in "cluster/set", "guard/set", f"share/set?name={lab.share}", f"user/set?name={lab.user}":
        page = administrator.submit(administrator.get(f"/do/{path}"))
        assert "nothing was changed" in page.text.lower() and "pre" not in page.tags, path
    assert lab.status()["generation"] == before


def test_the_dashboard_and_the_events_tell_of_a_drained_head(lab, administrator):
    wait_until(lambda: "All is well" in administrator.get("/").text, "the dashboard is content")
    lab.drain(lab.heads[2])
    wait_until(lambda: "head3 is drained" in administrator.get("/").text, "the dashboard tells")
    assert "/do/head/resume?name=head3" in administrator.get("/heads").links
    moved = f"{lab.holder(lab.heads[2].vip)} serves {lab.heads[2].vip}"
    wait_until(lambda: moved in administrator.get("/events").text, "the move is an event")


def test_a_support_bundle_is_a_download_and_not_for_those_who_may_only_look(administrator, make_program):
    bundle = administrator.submit(administrator.get("/do/support/bundle"))
    assert bundle.headers.get_filename() == "lernas-support.txt" and "===== lernas status" in bundle.body
    assert make_program("--read-only").api("support bundle").status == 403
