"""What holds for every page that links lead to."""
import pytest

from harness import wait_until
from harness.visitor import Visitor
from web.reading import crawl, read


def has_a_name(control, page):
    return (control.attributes.get("aria-label") or control.parent.tag == "label"
            or control.tag in ("a", "button") and control.text.strip()
            or "id" in control and page.all("label", **{"for": control["id"]}))


def test_every_control_has_a_name_and_the_keyboard_keeps_the_pages_order(administrator):
    for link, answer in crawl(administrator):
        page = read(answer)
        ids = [element["id"] for element in page.all() if "id" in element]
        assert len(ids) == len(set(ids)) and len(page.all("h1")) == 1, link
        assert not page.all("nav") or page.all("a")[0]["href"] == "#content" and "content" in ids, link
        for element in page.all():
            assert int(element.attributes.get("tabindex", 0)) <= 0, link
            for reference in "aria-describedby", "aria-labelledby", "for", "list", "popovertarget":
                assert set(element.attributes.get(reference, "").split()) <= set(ids), (link, reference)
            if (element.tag in ("a", "button", "input", "select", "textarea") and "aria-hidden" not in element
                    and element.attributes.get("type") != "hidden"):
                assert has_a_name(element, page), (link, element.attributes)


@pytest.fixture
def reader(lab, name, make_account):
    visitor = Visitor(lab.netns, lab.heads[0].vip)
    visitor.log_in(name, make_account("--read-only"))
    return visitor


def test_a_read_only_account_sees_no_control_that_changes_anything(admin, share, administrator, reader):
    admin.lernas("snapshot", "create", share, "monday")
    admin.lernas("quota", "set", share, "--bytes", "1G")
    reading = {each["path"].replace("/api", "/do") for each in administrator.get("/api").json()
               if "GET" in each["method"]}
    pages = dict(crawl(reader))
    assert len(pages) > 17
    for link, page in pages.items():
        assert page.status == 200, link
        assert not link.startswith("/do") or link.split("?")[0] in reading
        for form in read(page).all("form", method="post"):
            controls = form.all("button") + form.all("input", type="checkbox")
            target = form["action"].split("?")[0]
            assert not controls or target in reading | {"/logout", "/second-factor"}, link
    assert reader.get("/setup/share").status == 403


def test_the_menu_is_grouped_by_job(administrator):
    menu = read(administrator.get("/undelete")).one("nav", aria_label="Sections")
    assert [link.text for link in menu.all("a")[:4]] == ["Dashboard", "Activity", "History", "Files"]
    assert menu.one(aria_current="page").parent["aria-label"] == "Protect"


def test_a_banner_leads_to_where_it_is_mended(lab, administrator):
    lab.drain(lab.heads[2])
    wait_until(lambda: "head3 is drained" in administrator.get("/").text, "the dashboard tells")
    path, anchor = read(administrator.get("/")).one(id="health").one("a")["href"].split("#")
    administrator.submit(administrator.get(read(administrator.get(path)).one(id=anchor).link("Resume")))
    wait_until(lambda: "All is well" in administrator.get("/").text, "the dashboard is content")
