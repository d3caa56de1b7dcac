"""Second factors, syslog servers and the history, while heads of the last release are still there."""
import time

import pytest

from appliance.asking import ask
from appliance.receivers import SyslogDatagrams
from harness import wait_until
from harness.visitor import Visitor
from upgrade.releases import NEW, MixedLab
from web.test_second_factors import totp

pytestmark = pytest.mark.full


@pytest.fixture(scope="module")
def mixed():
    """Only head3 runs this tree."""
    lab = MixedLab()
    try:
        lab.up(wide_open=True)
        lab.install(lab.heads[2], NEW)
        yield lab
    finally:
        lab.down()


def test_an_old_head_lets_no_password_alone_in_even_one_that_it_has_set(mixed):
    old, new = (Visitor(mixed.netns, mixed.head(name).address) for name in ("head1", "head3"))
    mixed.lernas("account", "create", "ann", "--password", "her password", head="head1")
    old.token = old.call("session start", name="ann", password="her password")["token"]
    secret = ask(mixed, "totp", "enrol", "ann", head="head3")["secret"]
    mixed.lernas("totp", "confirm", "ann", "--code", totp(secret), head="head3")
    assert old.get("/api/status").status == 401
    assert old.api("session start", name="ann", password="her password").status == 401

    mixed.lernas("account", "set", "ann", "--password", "a new password", head="head1")
    login = {"name": "ann", "password": "a new password"}
    assert old.api("session start", **login).status == new.api("session start", **login).status == 401
    old.token = new.call("session start", **login, code=totp(secret, 1))["token"]
    assert old.get("/api/status").status == 200

    mixed.lernas("totp", "reset", "ann", head="head3")
    assert old.api("session start", **login).status == 200


def test_the_new_head_tells_syslog_and_keeps_the_history_for_the_next(mixed, request):
    server = SyslogDatagrams(request, mixed)
    mixed.lernas("alert", "create", "log", "--syslog", f"udp://{server.address}", head="head3")
    mixed.lernas("group", "create", "lernas-staff", head="head1")
    mixed.nfs(mixed.heads[0]).write_file("file", bytes([1]) * (8 << 20))
    now = time.time()

    def history(head):
        rows = ask(mixed, "history", "show", head=head)
        return rows if rows[-1]["unix_time"] > now + 2 else None
    rows = wait_until(lambda: history("head3"), "a sample is taken", interval=0.5)
    assert sum(row["disk_bytes_written"] * row["seconds"] for row in rows) > 7 << 20
    mixed.install(mixed.heads[1], NEW)
    assert history("head2")[:len(rows)] == rows
    wait_until(lambda: any(b"head2 is in the cluster" in line for line in server.received), "syslog is told")
