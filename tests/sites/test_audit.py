"""The file audit, and the ransomware guard."""
import json
import socket
import uuid

import pytest

from harness import PROTOCOLS, wait_until
from sites.conftest import described, events, listed, refusal
from web.browser import Browser

CLIENT = "198.18.0.2"
FILES = 120


@pytest.fixture(scope="module")
def shared_lab(new_module_lab):
    """The guard locks snapshots, and while a lock stands other tests' administrators may do less."""
    return new_module_lab()


@pytest.fixture
def audited(lab):
    """audited(*options) makes a share, and returns its name."""
    def create(*options):
        name = f"a{uuid.uuid4().hex[:8]}"
        lab.lernas("share", "create", name, *options)
        return name
    return create


def connect(lab, protocol, share, head=1):
    if protocol == "smb":
        return lab.smb(lab.heads[head], share=share)
    return lab.nfs(lab.heads[head], int(protocol[3:]), share=share)


def recorded(lab, share, *options):
    return [(row["operation"], "/" + row["path"], row.get("new_path") and "/" + row["new_path"])
            for row in reversed(listed(lab, "access", "list", share, *options))]


def await_entry(lab, share, operation, path):
    wait_until(lambda: (operation, path, None) in recorded(lab, share), f"{operation} of {path} is recorded")


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_each_protocols_changes_are_recorded_with_who_and_from_where(lab, audited, protocol):
    share = audited("--audit", "changes")
    client = connect(lab, protocol, share)
    client.mkdir("/folder", 0o775)
    client.write_file("/folder/draft", b"text")
    await_entry(lab, share, "write", "/folder/draft")
    client.read_file("/folder/draft")
    client.rename("/folder/draft", "/final")
    client.unlink("/final")
    assert [entry for entry in recorded(lab, share) if entry[0] not in ("write", "permissions")] == [
        ("create", "/folder", None), ("create", "/folder/draft", None), ("rename", "/folder/draft", "/final"),
        ("delete", "/final", None)]
    assert {(row["user"], row["client"]) for row in listed(lab, "access", "list", share)} == {
        (lab.user, CLIENT)}
    assert recorded(lab, share, "--operation", "delete", "--user", lab.user, "--path", "fin", "--within",
                    "1h") == [
        ("delete", "/final", None)]
    assert recorded(lab, share, "--client", "192.0.2.1") == []


def test_long_paths_are_recorded_whole(lab, audited):
    share = audited("--audit", "changes")
    client = connect(lab, "nfs3", share)
    folder = ""
    for letter in "abcdefghijklmno":
        folder += "/" + letter * 250
        client.mkdir(folder, 0o775)
    client.mkdir(f"{folder}/draft", 0o775)
    client.rename(f"{folder}/draft", f"{folder}/final")
    client.mkdir("/short", 0o775)
    assert recorded(lab, share)[-3:] == [("create", f"{folder}/draft", None),
                                         ("rename", f"{folder}/draft", f"{folder}/final"),
                                         ("create", "/short", None)]
    lab.lernas("fs", "check", "main")


def test_reads_refusals_and_permissions_are_recorded_if_asked(lab, audited):
    share = audited()
    owner = connect(lab, "nfs3", share)
    owner.write_file("/before", b"not audited")
    assert recorded(lab, share) == []
    lab.lernas("share", "set", share, "--audit", "all")
    owner.read_file("/before")
    await_entry(lab, share, "read", "/before")
    owner.chmod("/before", 0o600)
    await_entry(lab, share, "permissions", "/before")
    with pytest.raises(PermissionError):
        lab.nfs(lab.heads[0], share=share, uid=4321, gid=4321).mkdir("/mine", 0o700)
    wait_until(lambda: recorded(lab, share, "--operation", "refused", "--user", "4321"),
               "the refusal is recorded")


def test_the_record_outlives_its_server_and_a_rollback_and_reaches_syslog(lab, audited):
    with lab.client_network():
        server = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    with server:
        server.bind((CLIENT, 0))
        server.settimeout(30)
        share = audited("--audit", "changes", "--audit-syslog", "udp://%s:%d" % server.getsockname())
        lab.lernas("snapshot", "create", share, "empty")
        victim = lab.metadata_server()
        client = connect(lab, "nfs3", share, lab.heads.index(lab.others(victim)[0]))
        name = '/a "name",\nin two lines'
        client.mkdir(name, 0o775)
        message = server.recv(4096).decode()
    assert json.loads(message[message.index("{"):])["path"] == name[1:]
    lab.kill(victim)
    client.mkdir("/after", 0o775)
    lab.lernas("snapshot", "rollback", share, "empty", "--yes")
    assert recorded(lab, share, "--operation", "create") == [("create", name, None),
                                                             ("create", "/after", None)]


@pytest.fixture
def attacked(lab, audited):
    """A share whose files a client has overwritten and renamed, once the alert is raised."""
    share = audited()
    client = connect(lab, "smb", share)
    for number in range(FILES):
        client.write_file(f"/{number}", b"the text of %d" % number)
    lab.lernas("share", "set", share, "--ransomware-guard", "yes")
    wait_until(lambda: listed(lab, "snapshot", "list", share), "the guard has a calm snapshot")
    began = lab.run(lab.heads[0], "date", "+%s").stdout
    wait_until(lambda: lab.run(lab.heads[0], "date", "+%s").stdout != began, "that is in the past")
    for number in range(FILES):
        client.write_file(f"/{number}", b"ransom")
        client.rename(f"/{number}", f"/{number}.locked")
    burst = wait_until(lambda: [row for row in listed(lab, "burst", "list") if row["share"] == share],
                       "there is an alert")[0]
    yield burst
    lab.lernas("client", "unblock", burst["client"], check=False)


def expect_restored(lab, burst):
    client = connect(lab, "nfs3", burst["share"])
    assert all(client.read_file(f"/{number}") == b"the text of %d" % number for number in range(FILES))


def test_a_burst_is_an_alert_with_locked_snapshots_from_which_the_files_come_back(lab, attacked):
    assert (attacked["user"], attacked["state"]) == (lab.user, "open")
    api = described(lab)
    assert attacked in api.call("burst list") and api.call("access list", share=attacked["share"])
    wait_until(lambda: "this may be ransomware" in events(lab), "it is an event")
    for name in attacked["before"], attacked["snapshot"]:
        assert "locked" in refusal(lab, "snapshot", "delete", attacked["share"], name)
    assert f"{FILES} files are restored" in lab.lernas("burst", "restore", str(attacked["id"])).stdout
    expect_restored(lab, attacked)
    assert "lernas_ransomware_alerts_open 0" in lab.lernas("metrics").stdout


def agree(browser):
    wait_until(lambda: browser.driver.find_elements("css selector", "button[name=yes]"), "it asks")[0].click()


@pytest.mark.full
def test_the_page_leads_from_an_alert_to_the_client_to_blocking_it_and_to_the_files(request, lab, attacked):
    browser = Browser(request, lab.netns)
    browser.log_in(lab.heads[0].vip, lab.info["admin_user"], lab.info["admin_password"])
    browser.expect("this may be ransomware")
    browser.photograph("ransomware-dashboard")
    browser.click("File audit")
    browser.click("Details")
    browser.expect(f"{FILES - 1}.locked")
    browser.photograph("ransomware-audit")
    browser.click("Block client")
    browser.photograph("ransomware-block")
    browser.click("Block a client")
    agree(browser)
    wait_until(lambda: listed(lab, "client", "blocks"), "the client is blocked")
    browser.click("File audit")
    browser.click("Restore")
    browser.photograph("ransomware-restore")
    browser.driver.find_element("css selector", "main form button.primary").click()
    agree(browser)
    browser.expect("files are restored")
    lab.lernas("client", "unblock", attacked["client"])
    expect_restored(lab, attacked)
