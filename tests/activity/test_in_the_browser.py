"""The busiest clients in Chromium."""
import pytest

from activity.load import keep_reading
from appliance.asking import ask
from appliance.test_admission import CLIENT, NEIGHBOUR
from harness import wait_until
from web.browser import LOOKS, Browser

pytestmark = pytest.mark.full

FIRST_ROW = "#busiest tbody tr:first-child"


def text_of(browser, selector):
    script = "return document.querySelector(arguments[0])?.innerText ?? ''"
    return browser.driver.execute_script(script, selector)


def press(browser, row, label):
    """In one step, since the page may replace the row at any moment."""
    browser.driver.execute_script(
        "[...document.querySelectorAll(arguments[0])].find(link => link.innerText == arguments[1]).click()",
        f"{row} a", label)


def test_a_hammering_client_is_found_from_the_dashboard_and_blocked(request, admin, share, neighbour):
    request.addfinalizer(lambda: admin.lernas("client", "unblock", NEIGHBOUR, check=False))
    admin.nfs("head1", share=share).write_file("/ledger.db", bytes(1 << 20))
    admin.nfs("head1").write_file(f"/{share}.txt", bytes(4096))
    hammer = admin.smb(neighbour, share=share).start(keep_reading, "/ledger.db", 1 << 20, 0.005)
    other = admin.nfs("head2").start(keep_reading, f"/{share}.txt", 4096, 0.1)
    browser = Browser(request, admin.netns)
    browser.log_in(admin.heads[0].vip, admin.info["admin_user"], admin.info["admin_password"])

    wait_until(lambda: share in text_of(browser, FIRST_ROW), "the dashboard has the hammer first")
    assert text_of(browser, FIRST_ROW).startswith(NEIGHBOUR) and CLIENT in text_of(browser, "#busiest")
    browser.photograph("activity-dashboard")
    press(browser, "#busiest", "All activity")
    browser.expect(f"{share}/ledger.db")
    for width, scheme in LOOKS:
        browser.look(width, scheme)
        browser.photograph(f"activity-{width}-{scheme}")
        assert browser.width() <= width and not browser.scrolls_a_table()
    browser.look(1280, "light")
    press(browser, "#by-client tbody tr:first-child", NEIGHBOUR)
    browser.expect(f"Only client {NEIGHBOUR}")
    assert "ledger.db" in browser.text() and f"{share}.txt" not in browser.text()
    browser.photograph("activity-one-client")
    press(browser, "#by-client", "Opens")
    browser.expect("Open files and locks")
    assert "ledger.db" in browser.text()

    browser.driver.get(f"https://{admin.heads[0].vip}/")
    press(browser, FIRST_ROW, "Block")
    browser.expect("Cut a client off")
    browser.driver.find_element("css selector", "main form button.primary").click()
    browser.expect(f"{NEIGHBOUR} from every share")
    browser.driver.find_element("css selector", "main form button.primary").click()
    browser.expect(f"{NEIGHBOUR} is blocked")
    browser.photograph("activity-blocked")
    assert [row["address"] for row in ask(admin, "client", "blocks")] == [NEIGHBOUR]

    wait_until(lambda: NEIGHBOUR not in text_of(browser, "#busiest"), "the hammer has left the dashboard")
    assert text_of(browser, FIRST_ROW).startswith(CLIENT)
    hammered, done = hammer.progress.value, other.progress.value
    wait_until(lambda: other.progress.value > done + 10, "the other client goes on")
    assert hammer.progress.value == hammered and not browser.errors()
