"""Every page in Chromium, with no share and with a thousand."""
import pytest

from web.browser import LOOKS, SECTIONS, Browser
from web.crowding import crowd

pytestmark = pytest.mark.full


def look_at_every_page(lab, browser, name):
    browser.log_in(lab.heads[0].vip, lab.info["admin_user"], lab.info["admin_password"])
    for section in SECTIONS:
        browser.look(*LOOKS[0])
        browser.click(section)
        browser.expect("Log out")
        assert not browser.driver.find_elements("css selector", ".error, main > .banner.bad"), browser.text()
        for width, scheme in LOOKS:
            browser.look(width, scheme)
            browser.photograph(f"{name}-{section.lower()}-{width}-{scheme}")
            assert browser.width() <= width, section
    assert browser.errors() == []


def test_every_form_fits_a_phone(request, lab, administrator):
    browser = Browser(request, lab.netns)
    browser.log_in(lab.heads[0].vip, lab.info["admin_user"], lab.info["admin_password"])
    browser.look(*LOOKS[-1])
    forms = [each["path"].replace("/api", "/do") for each in administrator.get("/api").json()
             if each["method"] == "POST" or any(parameter["required"] for parameter in each["parameters"])]
    assert len(forms) > 100
    for form in forms:
        browser.driver.get(f"https://{lab.heads[0].vip}{form}")
        assert browser.width() <= LOOKS[-1][0], form


def test_every_page_fits_with_no_share(request, new_lab):
    lab = new_lab(heads=1)
    lab.lernas("share", "delete", lab.share, "--yes")
    look_at_every_page(lab, Browser(request, lab.netns), "none")


def test_every_page_fits_with_a_thousand_shares_and_each_can_be_found(request, new_lab):
    lab = new_lab(heads=1)
    crowd(lab, 1200)
    browser = Browser(request, lab.netns)
    look_at_every_page(lab, browser, "crowded")
    browser.click("Shares")
    browser.driver.find_element("css selector", "#share-list [name=matching]").send_keys("share998\n")
    browser.expect("share998")
    browser.click("Set a quota share998")
    assert browser.driver.find_element("id", "share").get_property("value") == "share998"
