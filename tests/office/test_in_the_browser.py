"""An office's shares, made in Chromium and tried by real clients: with local users, and with a domain's."""
import pytest

from nfs.controller import DOMAIN, PASSWORD as CONTROLLERS, WORKGROUP, Controller
from office.staff import (PASSWORD, Person, Staff, expect_a_drop_folder, expect_a_share_for_reading,
                          expect_a_team_share, expect_homes)
from smb.windows import OPEN, WRITE_OWNER, refused
from web.browser import Browser

pytestmark = pytest.mark.full

FIRST_ID, DOMAIN_USERS_RID = 1_000_000, 513
GROUPS = {"Human Resources": ("harriet", "hugo"), "Buchführung": ("frank",), "Audit": ("alma",),
          "": ("oscar",), "Domain Admins": ("chief",)}


@pytest.fixture(scope="module")
def domain(shared_lab):
    with Controller(shared_lab) as controller:
        people = {}
        for group, names in GROUPS.items():
            if group not in ("", "Domain Admins"):
                controller.tool("group", "add", group)
            for name in names:
                controller.tool("user", "create", name, PASSWORD)
                people[name] = Person(f"{WORKGROUP}\\{name}", FIRST_ID + controller.rid("user", name),
                                      gid=FIRST_ID + DOMAIN_USERS_RID, home=f"{name}@{WORKGROUP.lower()}")
            if group:
                controller.tool("group", "addmembers", group, ",".join(names))
        shared_lab.lernas("domain", "join", DOMAIN, "--user", "Administrator", "--password", "-", "--dns",
                          controller.address, input=CONTROLLERS)
        yield Staff(**people)
        shared_lab.lernas("domain", "leave")


@pytest.fixture
def create(request, lab):
    """create(name, **fields) fills in the form for a new share."""
    browser, names = Browser(request, lab.netns), []
    browser.log_in(lab.heads[0].vip, lab.info["admin_user"], lab.info["admin_password"])

    def fill_in(name, more=None, **fields):
        browser.click("Shares")
        browser.click("Create share")
        browser.fill(smb="yes", nfs="yes", **fields)
        if more:
            browser.click("More options")
            browser.fill(**more)
        browser.photograph(f"office-form-{name}")
        browser.fill(name=name + "\n")
        browser.expect(f'share "{name}" is served')
        browser.photograph("office-shares")
        names.append(name)
        return name
    yield fill_in
    lab.disconnect_clients()
    for name in names:
        lab.lernas("share", "delete", name, "--yes")


def run_an_office(lab, create, groups, people):
    hr, finance, auditors = groups
    member, colleague, accountant, auditor, outsider = people
    expect_a_team_share(lab, create("HR", writers=hr), member, colleague, outsider)
    expect_a_share_for_reading(lab, create("Finance", writers=finance, readers=auditors), accountant, auditor,
                               outsider)
    expect_a_drop_folder(lab, create("Claims", {"drop_folder": "yes"}, access="everyone", owner=finance),
                         accountant, member, outsider)
    expect_homes(lab, create("People", {"homes": "yes"}, access="everyone"), member, outsider)


def test_an_office_of_local_users(lab, staff, create):
    run_an_office(lab, create, ("@hr", "@finance", "@auditors"),
                  (staff.hanna, staff.henry, staff.fiona, staff.audrey, staff.otto))


def test_an_office_of_a_domains_users(lab, domain, create):
    run_an_office(lab, create, ("@human resources", f"@{WORKGROUP}\\Buchführung", "@Audit"),
                  (domain.harriet, domain.hugo, domain.frank, domain.alma, domain.oscar))


def test_a_domains_users_can_write_to_a_new_share(lab, domain, new_share):
    for number, client in enumerate(domain.oscar.clients(lab, new_share())):
        client.write_file(f"/file{number}", b"written")
        assert client.read_file("/file0") == b"written"


def test_domain_admins_are_administrators_unless_said_otherwise(lab, staff, domain, new_share, windows):
    share = new_share("--writers", "@Human Resources")
    domain.hugo.smb(lab, share).write_file("/file", b"")
    lab.lernas("cluster", "set", "--administrators", "@Domain Admins")
    windows(domain.chief, share).open("file", WRITE_OWNER, disposition=OPEN).close()

    share = new_share()
    domain.hugo.smb(lab, share).write_file("/file", b"")
    lab.lernas("cluster", "set", "--administrators", "boss")
    with refused("ACCESS_DENIED"):
        windows(domain.chief, share).open("file", WRITE_OWNER, disposition=OPEN)
