"""Events reach their receivers by mail, by webhook and by syslog."""
import re
import ssl
import time

import pytest

from appliance.asking import ask, refusal
from appliance.receivers import CLIENT_ADDRESS, Mail, Receiver, SyslogDatagrams, SyslogStream, Webhook
from harness import wait_until


@pytest.fixture
def hook(request, admin):
    return Receiver(request, admin, Webhook)


@pytest.fixture
def mailbox(request, admin):
    return Receiver(request, admin, Mail)


@pytest.fixture
def syslogs(request, admin):
    return {"udp": SyslogDatagrams(request, admin), "tcp": Receiver(request, admin, SyslogStream)}


def logged(server):
    """The priority and the text of each message, which must be as RFC 5424 has it."""
    form = r"<(\d+)>1 \d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ head\d lernas - event - \ufefflab: (.*)"
    return [re.fullmatch(form, message.decode()).groups() for message in server.received]


def test_a_lost_head_and_its_return_are_each_told_once_though_a_server_fails_at_first(admin, hook, mailbox,
                                                                                      syslogs):
    for scheme, server in syslogs.items():
        admin.lernas("alert", "create", scheme, "--syslog", f"{scheme}://{server.address}", "--level", "bad")
    admin.lernas("alert", "create", "chat", "--webhook", f"http://{hook.address}/T0/secret")
    admin.lernas("alert", "create", "ops", "--mail", "ann@example.org,bob@example.org", "--server",
                 mailbox.address, "--level", "bad")
    hook.refusals = 1
    admin.kill("head1")
    wait_until(lambda: hook.received and mailbox.received, "the loss is told")
    admin.start("head1")
    wait_until(lambda: len(hook.received) > 1 and len(mailbox.received) > 1, "the return is told")
    time.sleep(4)  # until the next head would have sent it

    told = ["head1 is down", "head1 is in the cluster"]
    assert [each["event"] for each in hook.received] == told
    assert logged(syslogs["udp"]) == logged(syslogs["tcp"]) == list(zip(["27", "29"], told))
    assert {"cluster": "lab", "level": "bad", "text": "lab: head1 is down", "path": "/T0/secret",
            "type": "application/json"}.items() <= hook.received[0].items()
    assert [message["Subject"] for _, message in mailbox.received] == [f"[lab] {each}" for each in told]
    envelope, message = mailbox.received[0]
    assert envelope == ["MAIL FROM:<ann@example.org>", "RCPT TO:<ann@example.org>",
                        "RCPT TO:<bob@example.org>"]
    assert message.get_body().get_content().startswith("head1 is down")


def test_a_test_tells_why_an_alert_does_not_arrive_and_never_shows_the_webhook(admin, hook):
    admin.lernas("alert", "create", "chat", "--webhook", f"http://{hook.address}/secret")
    hook.refusals = 1
    assert "status 503" in refusal(admin, "alert", "test", "chat")
    assert "503" in ask(admin, "alert", "list")[0]["problem"]
    admin.lernas("alert", "test", "chat")
    assert len(hook.received) == 1 and ask(admin, "alert", "list")[0]["problem"] == ""
    for words in (["alert", "list"], ["audit", "list"], ["config", "history"]):
        assert "/secret" not in admin.lernas(*words).stdout


@pytest.mark.parametrize("scheme", ["udp", "tcp"])
def test_a_syslog_server_is_exported_gets_every_level_and_is_missed_when_it_stops(admin, syslogs, scheme):
    server = syslogs[scheme]
    admin.lernas("alert", "create", "log", "--syslog", f"{scheme}://{server.address}")
    assert "exists already" in refusal(admin, "alert", "create", "log", "--webhook", "http://127.0.0.1/")
    export = admin.lernas("config", "export").stdout
    admin.lernas("alert", "delete", "log")
    assert ask(admin, "alert", "list") == []
    admin.lernas("config", "import", "-", input=export)
    assert ask(admin, "alert", "list") == [
        {"name": "log", "to": f"syslog at {scheme}://{server.address}", "least": "good", "problem": ""}]
    admin.lernas("alert", "test", "log")
    wait_until(lambda: ("29", "this is a test of the alerts") in logged(server), "the test arrives")
    server.shutdown()
    server.server_close()
    assert "refused" in refusal(admin, "alert", "test", "log")
    assert "refused" in ask(admin, "alert", "list")[0]["problem"]


def test_a_recipient_that_is_refused_is_named_on_every_head(admin, mailbox):
    admin.lernas("alert", "create", "ops", "--mail", "ann@example.org,nobody@example.org", "--server",
                 mailbox.address)
    assert "nobody@example.org" in refusal(admin, "alert", "test", "ops")
    (_, message), = mailbox.received
    assert message["Message-ID"].startswith("<") and "@" in message["Message-ID"]
    wait_until(lambda: "nobody@" in ask(admin, "alert", "list", head="head3")[0]["problem"], "head3 knows")


def test_a_private_authority_can_vouch_for_the_mail_server(request, admin, tmp_path):
    admin.run("client", "openssl", "req", "-x509", "-newkey", "rsa:2048", "-noenc", "-subj", "/CN=mail",
              "-addext", f"subjectAltName=IP:{CLIENT_ADDRESS}", "-keyout", tmp_path / "key", "-out",
              tmp_path / "ca")
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "ca", tmp_path / "key")
    mailbox = Receiver(request, admin, Mail, tls)
    options = "--mail", "ann@example.org", "--server", f"smtps://{mailbox.address}"
    admin.lernas("alert", "create", "wary", *options)
    assert "certificate" in refusal(admin, "alert", "test", "wary")
    admin.lernas("alert", "create", "ops", *options, "--ca", "-", input=(tmp_path / "ca").read_text())
    admin.lernas("alert", "test", "ops")
    assert len(mailbox.received) == 1


def test_a_head_learns_the_events_of_its_absence_though_the_last_was_just_like_it(admin):
    began = time.strftime("%FT%TZ", time.gmtime(time.time() + 1))
    time.sleep(1)

    def told(head):
        events = ask(admin, "event", "list", "--matching", "head3 is down", head=head)
        return sum(event["time"] >= began for event in events)
    for losses in (1, 2, 3):
        admin.kill("head3")
        wait_until(lambda: told("head1") == losses, "the loss is an event")
        admin.start("head3")
        wait_until(lambda: told("head3") == losses, "head3 has it too")


def test_a_password_is_not_sent_to_a_mail_server_without_tls(admin, mailbox):
    admin.lernas("alert", "create", "ops", "--mail", "ann@example.org", "--server", mailbox.address,
                 "--user", "ann", "--password", "hers")
    assert "STARTTLS" in refusal(admin, "alert", "test", "ops")
    assert mailbox.received == []


@pytest.mark.parametrize("options, cause", [
    ([], "either"),
    (["--syslog", "127.0.0.1"], "udp://HOST or tcp://HOST"),
    (["--syslog", "udp://127.0.0.1:65536"], "udp://HOST or tcp://HOST"),
    (["--syslog", "udp://127.0.0.1", "--mail", "ann@example.org"], "does not go with"),
    (["--webhook", "ftp://127.0.0.1/"], "http or https"),
    (["--mail", "ann@example.org"], "a mail server"),
    (["--mail", "ann@example.org\nBcc: bob@example.org", "--server", "127.0.0.1"], "addresses such as"),
    (["--mail", "ann@example.org", "--server", "127.0.0.1", "--sender", "a b"], "an address such as"),
])
def test_a_receiver_that_could_not_work_is_refused(lab, options, cause):
    assert cause in refusal(lab, "alert", "create", "ops", *options)
