"""An administrator's jobs in Chromium, from the dashboard, with no path or id typed."""
import pytest

from files.trees import ODD_NAMES, plant
from web.browser import LOOKS, Browser

pytestmark = pytest.mark.full

MIB = 1 << 20


@pytest.fixture
def browser(request, admin):
    browser = Browser(request, admin.netns)
    browser.log_in(admin.heads[0].vip, admin.info["admin_user"], admin.info["admin_password"])
    return browser


def look_at(browser, name):
    for width, scheme in *LOOKS, LOOKS[0]:
        browser.look(width, scheme)
        browser.photograph(f"files-{name}-{width}-{scheme}")
        assert browser.width() <= width and not browser.scrolls_a_table()
    assert not browser.errors()


def open_first_row(browser):
    link = browser.driver.find_element("css selector", "tbody .filename a")
    name = link.text
    link.click()
    return name


def test_yesterdays_version_is_found_from_a_part_of_its_name_and_restored(admin, share, client, browser):
    plant(client, {"finance/2027/Quarterly forecast.ods": 0, "finance/2027/notes": 5})
    path = "/finance/2027/Quarterly forecast.ods"
    for day in "last-week", "yesterday":
        client.write_file(path, day.encode())
        admin.lernas("snapshot", "create", share, day)
    client.write_file(path, b"spoilt")

    browser.click("Files")
    look_at(browser, "shares")
    browser.fill(text="FORECAST\n")
    browser.expect("Quarterly forecast.ods")
    look_at(browser, "search")
    open_first_row(browser)
    browser.expect("last-week")
    look_at(browser, "details")
    browser.click("Restore yesterday")
    browser.expect("it is restored as")
    look_at(browser, "outcome")
    browser.click("Show it")
    browser.expect("Quarterly forecast (yesterday).ods")
    assert client.read_file("/finance/2027/Quarterly forecast (yesterday).ods") == b"yesterday"
    assert client.read_file(path) == b"spoilt"


def test_the_directory_that_grew_is_found_and_limited(admin, share, client, browser):
    plant(client, {"archive/films/large": 40 * MIB, "projects/site/plan": MIB, "projects/render/cache/0": 1})
    admin.lernas("snapshot", "create", share, "yesterday")
    plant(client, {f"projects/render/cache/{number}": 3 * MIB for number in range(1, 5)})

    browser.driver.find_element("css selector", "main a[href^='/files?view=growth']").click()
    browser.expect("the last day")
    look_at(browser, "growth-shares")
    browser.click(share)
    browser.expect("+12.0 MiB")
    look_at(browser, "growth")
    assert [open_first_row(browser), open_first_row(browser)] == ["projects", "render"]
    browser.expect("cache")
    browser.driver.find_element("css selector", "[aria-label='Tick cache']").click()
    browser.click("Set quota")
    look_at(browser, "action")
    browser.fill(bytes="20M\n")
    browser.expect("done")
    assert "projects/render/cache" in admin.lernas("quota", "list", share).stdout


def test_several_deleted_files_are_ticked_and_come_back(admin, share, client, browser):
    admin.lernas("undelete", "set", share, "--keep", "1d")
    plant(client, {name: 1000 for name in [*ODD_NAMES, "long " * 50]})
    admin.lernas("snapshot", "create", share, "then")
    browser.click("Files")
    browser.click(share)
    look_at(browser, "directory")
    for name in ODD_NAMES:
        client.unlink("/" + name)
    browser.click("Changes")
    look_at(browser, "changes")
    browser.driver.find_element("css selector", ".tabs a:last-child").click()
    browser.driver.find_element("css selector", "[data-ticks-all]").click()
    look_at(browser, "deleted")
    browser.click("Restore")
    browser.expect("Done")
    assert all(client.stat("/" + name).size == 1000 for name in ODD_NAMES)
