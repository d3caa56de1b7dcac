"""The web admin in Chromium."""
import os

import pytest

from harness import Lab, wait_until
from web.browser import LOOKS, SECTIONS, Browser

pytestmark = pytest.mark.full

TAB, ENTER = "\ue004", "\ue007"  # as WebDriver names these keys
LONG_NAME = "Marketing-and-Communications-Archive-2019"


@pytest.fixture
def browser(request, lab):
    browser = Browser(request, lab.netns)
    browser.log_in(lab.heads[0].vip, lab.info["admin_user"], lab.info["admin_password"])
    return browser


@pytest.fixture(scope="module")
def lived_in(shared_lab):
    """A row in most tables, since an empty one fits any screen."""
    lab, share = shared_lab, "Plans & Budgets"
    before = lab.lernas("config", "export").stdout
    for words in (("share", "create", share, "--comment", "For treasury", "--networks", "198.18.0.0/16"),
                  ("share", "create", LONG_NAME), ("group", "create", "treasury"),
                  ("group", "create", "Human Resources"),
                  ("share", "set", share, "--writers", f"@Human Resources, @treasury, {lab.user}",
                   "--readers", "@users", "--owner", lab.user, "--drop-folder", "yes"),
                  ("quota", "set", share, "--bytes", "100M"),
                  ("undelete", "set", share, "--keep", "7d"), ("export", "add", share, "198.19.7.0/24"),
                  ("client", "block", "198.19.7.7", "--comment", "Encrypts what it finds"),
                  ("schedule", "create", "nightly", "--share", share, "--at", "02:00", "--keep", 14),
                  ("cluster", "set", "--time-zone", "Europe/Berlin"),
                  ("alert", "create", "chat", "--webhook", "http://127.0.0.1:9/", "--level", "bad"),
                  ("token", "create", "prometheus", "--read-only")):
        lab.lernas(*words)
    client = lab.smb(lab.heads[1], share=share)
    client.write_file("/forecast for the coming year.ods", bytes(3 << 20))
    lab.lernas("snapshot", "create", share, "before-the-audit")
    client.unlink("/forecast for the coming year.ods")
    lab.lernas("volume", "scrub", "pool", "--wait")
    yield share
    lab.disconnect_clients()
    lab.lernas("token", "delete", "prometheus")
    lab.lernas("snapshot", "delete", share, "before-the-audit")
    for name in share, LONG_NAME:
        lab.lernas("share", "delete", name, "--yes")
    lab.lernas("config", "import", "-", input=before)


@pytest.mark.parametrize("width, scheme", LOOKS)
def test_every_section_fits_the_screen_and_raises_no_error(lab, lived_in, browser, width, scheme):
    lab.smb(lab.heads[1], share=lived_in).open("/minutes of the board.odt", os.O_CREAT | os.O_RDWR)
    browser.look(width, scheme)
    for section in SECTIONS:
        browser.click(section)
        browser.photograph(f"{section.lower()}-{width}-{scheme}")
        assert browser.width() <= width, section
        assert section != "Shares" or not browser.scrolls_a_table()
    assert browser.errors() == []


def test_a_share_made_in_the_browser_serves_nfs_and_smb_through_another_head(lab, browser, name):
    browser.click("Shares")
    browser.click("Create share")
    browser.fill(access="everyone", smb="yes", nfs="yes", name="a/b\n")
    browser.expect("a/b")
    browser.photograph("form-error")
    browser.fill(name=name + "\n")
    browser.expect(f'share "{name}" is served')
    lab.nfs(lab.heads[1], share=name).write_file("/hello", b"from NFS")
    assert lab.smb(lab.heads[2], share=name).read_file("/hello") == b"from NFS"

    lab.disconnect_clients()
    browser.click(f"Edit {name}")
    browser.photograph("form-edit")
    browser.click("Cancel")
    browser.click(f"Delete {name}")
    browser.expect("would be lost")
    browser.photograph("confirm")
    browser.click("Delete share")
    browser.expect("is deleted")


def test_a_deleted_file_is_restored_from_a_snapshot_in_the_browser(lab, browser, name, directory):
    client = lab.nfs(lab.heads[1])
    client.write_file(f"{directory}/report", b"the only copy")
    browser.click("Snapshots")
    browser.click("Create snapshot")
    browser.fill(share=lab.share, name=name + "\n")
    browser.expect("is taken")
    client.unlink(f"{directory}/report")

    browser.click(f"Restore {lab.share}, {name}")
    browser.fill(path=f"{directory}/report")
    browser.photograph("form-restore")
    browser.fill(to="\n")
    browser.expect("is restored")
    assert lab.smb(lab.heads[2]).read_file(f"{directory}/report") == b"the only copy"
    lab.lernas("snapshot", "delete", lab.share, name)


def tab_to(browser, words):
    """Presses Tab until the control with that name has the focus, which must show at every step."""
    for _ in range(80):
        browser.press(TAB)
        name, outline, seen = browser.driver.execute_script("""
            const at = document.activeElement, box = at.getBoundingClientRect();
            return [at.ariaLabel || at.labels?.[0]?.textContent || at.textContent,
                    getComputedStyle(at).outlineStyle,
                    box.width > 1 && box.bottom > 0 && box.top < innerHeight];""")
        assert outline != "none" and seen, name
        if name.strip().startswith(words):
            return
    pytest.fail(f"Tab never reaches {words!r}")


@pytest.mark.parametrize("width", [1280, 390])
def test_a_snapshot_is_taken_from_a_shares_row_by_keyboard_alone(lab, browser, name, width):
    browser.look(width, "light")
    if width == 390:
        tab_to(browser, "Menu")
        browser.press(ENTER)
        browser.photograph("menu-390")
    tab_to(browser, "Shares")
    browser.press(ENTER)
    browser.expect("Create share")
    tab_to(browser, "Skip to the content")
    browser.press(ENTER, TAB)
    assert browser.driver.switch_to.active_element.text == "Create share"
    for words in f"More for {lab.share}", f"Take a snapshot {lab.share}":
        tab_to(browser, words)
        browser.photograph(f"row-menu-{width}")
        browser.press(ENTER)
    browser.expect("Clients find it")
    tab_to(browser, "Name")
    browser.press(name, ENTER)
    browser.expect("is taken")
    lab.lernas("snapshot", "delete", lab.share, name)


@pytest.mark.parametrize("scripts", [True, False])
def test_a_path_is_picked_and_what_was_typed_stays(admin, share, browser, scripts):
    client = admin.nfs("head1", share=share)
    client.write_file("/two\nlines ", b"kept")
    admin.lernas("snapshot", "create", share, "monday")
    browser.driver.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": not scripts})
    browser.click("Snapshots")
    browser.click(f"Restore {share}, monday")
    browser.fill(to="copy")
    browser.click("Pick: Path")
    browser.expect("lines")
    browser.photograph("picker")
    browser.driver.find_element("css selector", "main a[href^='/do/'][href*='lines']").click()
    browser.expect("Where to put it")
    browser.photograph("form-picked")
    browser.driver.find_element("id", "to").send_keys("\n")
    browser.expect("is restored")
    assert client.read_file("/copy") == b"kept"


def test_the_dashboard_reports_by_itself_that_its_own_head_was_killed(lab, browser):
    browser.expect("All is well")
    lab.kill(lab.heads[0])
    browser.expect("head1 is down; the other heads serve every address")
    browser.photograph("dashboard-head-down")
    lab.start(lab.heads[0])
    browser.expect("All is well")


def test_a_section_is_live_as_a_whole_and_says_when_its_head_is_silent(lab, browser):
    browser.log_in(lab.heads[0].address, lab.info["admin_user"], lab.info["admin_password"])
    browser.click("Addresses")
    browser.expect("head3\thead3")
    lab.drain("head3")
    wait_until(lambda: "head3\thead3" not in browser.text(), "the address is seen to move")
    lab.resume("head3")
    lab.freeze("head1")
    browser.expect("This head does not answer")
    browser.photograph("addresses-silent")
    lab.thaw("head1")
    wait_until(lambda: "This head does not answer" not in browser.text(), "it answers again")


def test_a_configuration_saved_as_utf16_is_imported(lab, browser, name, tmp_path):
    text = lab.lernas("config", "export").stdout + f"\n[group {name}]\ngid = 23456\n"
    (tmp_path / "saved.txt").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    browser.click("Settings")
    browser.click("Import configuration")
    browser.driver.find_element("css selector", "[type=file]").send_keys(str(tmp_path / "saved.txt"))
    wait_until(lambda: browser.driver.find_element("id", "file").get_property("value"), "the file is read")
    browser.click("Import configuration")
    browser.expect("This changes")
    browser.photograph("question-import")
    browser.click("Import configuration")
    browser.expect("is imported")
    assert name in lab.lernas("group", "list").stdout
    lab.lernas("group", "delete", name)


def enter_code(lab, browser, head):
    browser.driver.get(f"https://{head.address}/")
    browser.photograph("welcome")
    browser.fill(code="2222-2222-2222\n")
    browser.expect("not the code")
    browser.fill(code=lab.run(head, "cat", "/run/issue.d/lernas.issue").stdout.split()[-1].lower() + "\n")
    browser.expect("Found a cluster")


def test_the_wizard_leads_from_blank_machines_to_a_mapped_drive(request):
    lab = Lab()
    request.addfinalizer(lab.down)
    lab.command("up", "--heads", 2, "--blank")
    first, second = lab.load().heads
    browser = Browser(request, lab.netns)

    def go_on(expected):
        browser.photograph("wizard-" + browser.driver.current_url.split("/")[-1])
        browser.click("Continue")
        browser.expect(expected)

    enter_code(lab, browser, first)
    browser.click("More options")
    browser.fill(disk_patterns=f"{lab.path}/disks/*", cache_size="128M")
    go_on("Set a password")
    browser.fill(password="correct horse", password_again="correct horse")
    go_on("Choose disks")
    for disk in lab.disks:
        browser.click(disk)
    go_on("Pick a service address")
    browser.fill(address=first.vip)
    go_on("Make a user")
    browser.fill(name="ann", password="battery staple", password_again="battery staple")
    go_on("Make a share")
    browser.fill(writers="ann", smb="yes", nfs="no")
    go_on(f"\\\\{first.vip}\\data")
    wait_until(lambda: lab.status()["addresses"][0]["smb"], "SMB is served")
    client = lab.smb(first, user="ann", password="battery staple")
    client.write_file("/first", b"five minutes")
    assert client.read_file("/first") == b"five minutes"

    browser.click("Heads")
    browser.click("Invite a head")
    browser.click("Invite a head")
    browser.expect("Done")
    browser.photograph("token")
    token = browser.driver.find_element("tag name", "pre").text
    enter_code(lab, browser, second)
    browser.click("Join a cluster instead")
    browser.fill(token=token, head=second.name)
    go_on("Log in")
    assert [head["joined"] for head in lab.status()["heads"]] == [True, True]
