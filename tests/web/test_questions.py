"""A page asks before it does harm, and says nothing that is not so."""
import pytest

from appliance.asking import ask, fresh, names
from harness import wait_until
from harness.visitor import Visitor


@pytest.mark.parametrize("path, field, typed", [("undelete/set", "keep", "30"), ("quota/set", "bytes", "20"),
                                                ("tier/out", "idle", "90")])
def test_a_form_asks_for_the_unit(lab, administrator, path, field, typed):
    page = administrator.submit(administrator.get(f"/do/{path}?share={lab.share}"), {field: typed})
    assert page.invalid == [field] and "unit" in page.text and page.fields[field] == typed


def test_a_page_counts_what_will_go_and_asks_again_if_that_has_grown(admin, share, administrator):
    def delete_files(numbers):
        for number in numbers:
            client.write_file(f"/{number}", b"kept")
            client.unlink(f"/{number}")
    admin.lernas("undelete", "set", share, "--keep", "7d")
    client = admin.nfs("head1", share=share)
    delete_files(range(3))
    form = administrator.get(f"/do/undelete/set?share={share}")
    assert form.fields["keep"] == "7 days"
    question = administrator.submit(form, {"keep": "0"})
    assert "3 deleted files" in question.text
    delete_files(range(20))
    question = administrator.submit(question)
    assert "23 deleted files" in question.text and len(ask(admin, "undelete", "list", share)) == 23
    administrator.submit(question)
    wait_until(lambda: not ask(admin, "undelete", "list", share), "they are purged")


def test_undo_on_a_row_lists_that_change_and_takes_it_back(admin, administrator):
    first, second = fresh("first"), fresh("second")
    admin.lernas("group", "create", first)
    generation = admin.status()["generation"]
    admin.lernas("group", "create", second)
    link = f"/do/config/undo?generation={generation}"
    assert link in administrator.get("/settings").links
    question = administrator.get(link + "&yes=yes")
    assert first in question.text and second not in question.text and first in names(admin, "group")
    administrator.submit(question)
    assert first not in names(admin, "group") and second in names(admin, "group")


def test_a_password_is_not_in_the_page_that_asks(admin, administrator):
    old, new = fresh("old"), fresh("new")
    admin.lernas("user", "create", old, "--password", "his")
    uid = ask(admin, "user", "list", "--matching", old)[0]["uid"]
    admin.lernas("user", "delete", old)
    question = administrator.submit(administrator.get("/do/user/create"), {
        "name": new, "uid": uid, "reuse-id": "yes", "password": "her secret", "password-again": "her secret"})
    assert old in question.text and "her secret" not in question.body and new not in names(admin, "user")
    administrator.submit(question)
    assert admin.smb("head2", new, "her secret").listdir("/") is not None


def test_removing_the_browsers_address_says_where_to_go_on(lab, administrator):
    here, other = lab.heads[0].vip, lab.heads[1].vip
    question = administrator.submit(administrator.get(f"/do/address/remove?address={here}"))
    assert f"Your browser uses {here}" in question.text
    assert f"https://{other}/" in question.links and f"https://{here}/" not in question.links


def test_an_error_gives_advice_for_the_page_and_quotes_as_typed(admin, share, administrator):
    admin.lernas("snapshot", "create", share, "empty")
    page = administrator.submit(administrator.get(f"/do/snapshot/restore?share={share}&name=empty"),
                                {"path": "hr/lost.txt"})
    assert page.status == 409 and "Hr/" not in page.text and "hr" in page.text.split("Restore")[-2]
    page = administrator.submit(administrator.get("/do/tier/set?filesystem=main"), {"directory": "/var/tmp"})
    assert page.status == 409 and "lernas feature" not in page.text
    assert any(link.startswith("/do/feature/enable") for link in page.links)


@pytest.mark.full
def test_without_a_quorum_no_page_looks_well_and_no_member_blank(lab):
    visitor = Visitor(lab.netns, lab.heads[0].address)
    visitor.log_in(lab.info["admin_user"], lab.info["admin_password"])
    lab.kill(*lab.heads[1:])
    wait_until(lambda: not lab.status()["quorate"], "the quorum is lost")
    assert [disk["volume"] for disk in ask(lab, "disk", "list")] == ["pool"] * 2
    for path in "/volumes", "/addresses", "/heads":
        page = visitor.get(path)
        assert "This head serves nothing" in page.text and "No file is known" not in page.text
        assert ">good<" not in page.body
