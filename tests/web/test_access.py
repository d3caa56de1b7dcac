"""Who gets in, and what they may do."""
import http.client
import json
import ssl
from urllib.parse import urlsplit

from harness import wait_until
from harness.visitor import Visitor


def listed(lab, kind):
    return json.loads(lab.lernas(kind, "list", "--json").stdout)


def test_the_admin_url_leads_to_the_login_page(lab):
    url = urlsplit(lab.info["admin_url"])
    page = Visitor(lab.netns, url.hostname).get(url.path)
    assert page.status == 200 and "password" in page.fields


def test_a_login_returns_to_the_page_that_was_asked_for_though_the_first_try_fails(lab, stranger):
    asked = "/do/share/create?name=a%26b+%C3%A9&comment=%2F%2F"
    page = stranger.submit(stranger.get(asked), {"name": lab.info["admin_user"], "password": "mistyped"})
    answer = stranger.post("/login", {**page.fields, "password": lab.info["admin_password"]})
    assert answer.headers["Location"] == asked
    assert stranger.follow(answer).fields["name"] == "a&b \u00e9"


def test_a_login_never_leads_to_another_site(lab, stranger):
    for target in ("//nas.example", "/\\nas.example", "/\t/nas.example", "https://nas.example/",
                   "nas.example", " //nas.example", "/login?next=/login"):
        stranger.cookies.clear()
        answer = stranger.post("/login", {**stranger.get("/login").fields, "name": lab.info["admin_user"],
                                          "password": lab.info["admin_password"], "next": target})
        assert answer.headers["Location"] == "/"


def test_plain_http_only_points_to_https(lab):
    connection = http.client.HTTPConnection(lab.heads[0].vip, timeout=30)
    with lab.client_network():
        connection.request("GET", "/login")
    assert connection.getresponse().headers["Location"] == f"https://{lab.heads[0].vip}/"
    connection.close()


def test_without_a_login_every_operation_but_logging_in_answers_401(administrator, stranger):
    statuses = {each["name"]: stranger.request(each["method"], each["path"]).status
                for each in administrator.get("/api").json()}
    assert {name for name, status in statuses.items() if status != 401} == {
        "session start", "setup start", "setup show"}
    assert stranger.get("/metrics").status == stranger.get("/api").status == 401
    assert stranger.get("/api/setup/show").json() == {"open": False}
    assert "set up already" in stranger.api("setup start", code="").json()["error"]


def test_the_session_cookie_expires_and_is_kept_from_scripts_and_other_sites(lab, stranger):
    form = {"name": lab.info["admin_user"], "password": lab.info["admin_password"]}
    answer = stranger.post("/login", {**stranger.get("/login").fields, **form})
    attributes = set(answer.headers["Set-Cookie"].split("; "))
    assert {"Max-Age=28800", "Secure", "HttpOnly", "SameSite=Strict"} <= attributes
    assert "default-src 'none'" in stranger.get("/").headers["Content-Security-Policy"]


def test_a_session_and_the_certificate_hold_on_every_head(lab, administrator):
    certificate = administrator.certificate()
    for head in lab.heads:
        administrator.host = head.address
        assert administrator.get("/api/status").json()["head"] == head.name
        assert administrator.certificate() == certificate


def test_logging_out_ends_the_session_on_every_head(lab, administrator):
    cookies = dict(administrator.cookies)
    assert "logged out" in administrator.submit(administrator.get("/")).text
    for head in lab.heads:
        administrator.host, administrator.cookies = head.address, dict(cookies)
        assert administrator.get("/api/status").status == 401


def test_a_new_password_ends_the_accounts_sessions(lab, stranger, name, make_account):
    stranger.log_in(name, make_account())
    assert stranger.get("/api/status").status == 200
    lab.lernas("account", "set", name, "--password", "-", input="another password")
    assert stranger.get("/api/status").status == 401


def test_a_password_is_kept_only_as_an_argon2_hash(lab, name, make_account):
    password = make_account().encode()
    kept = b"".join(file.read_bytes() for file in (lab.path / "head2/state").iterdir() if file.is_file())
    assert name.encode() + b"$argon2id$" in kept and password not in kept


def test_a_damaged_ticket_is_no_login(administrator):
    ticket = administrator.cookies["__Host-session"]
    for damaged in (ticket[:-1], ticket[1:], ticket[:-64] + "0" * 64, ticket.split(".")[0], "."):
        administrator.cookies["__Host-session"] = damaged
        assert administrator.get("/api/status").status == 401


def test_wrong_passwords_are_throttled_and_lock_nobody_else_out(lab, stranger, name, make_account):
    password = make_account()
    assert [stranger.log_in(name, "mistyped").status for _ in range(5)] == [403] * 5
    page = stranger.log_in(name, password)
    assert page.status == 429 and "try again in" in page.text and page.fields["name"] == name
    assert stranger.log_in(lab.info["admin_user"], lab.info["admin_password"]).status == 200


def test_a_form_without_its_csrf_token_changes_nothing(lab, administrator, stranger, name):
    for proof in ({}, {"csrf": stranger.get("/login").fields["csrf"]}):
        assert administrator.post("/do/group/create", {"name": name, **proof}).status == 403
    assert administrator.api("group create", name=name).status == 401
    assert administrator.get(f"/api/group/create?name={name}").status == 405
    assert name not in [group["name"] for group in listed(lab, "group")]


def test_a_read_only_account_looks_but_changes_nothing(lab, stranger, name, make_account):
    stranger.log_in(name, make_account("--read-only"))
    page = stranger.get("/shares")
    assert lab.share in page.text and not [link for link in page.links if link.startswith("/do/")]
    for path in ("/do/group/create", "/do/config/export", "/do/cluster/token"):
        assert stranger.post(path, {"csrf": page.fields["csrf"], "name": name}).status == 403
    assert "logged out" in stranger.submit(page).text


def test_a_token_has_its_role_until_it_is_deleted(lab, name, make_program):
    program = make_program("--read-only")
    assert program.get("/api/status").json()["quorate"]
    assert program.api("group create", name=name).status == 403
    lab.lernas("token", "delete", name)
    assert program.get("/api/status").status == 401


def test_the_last_administrator_cannot_be_removed(lab):
    for words in (["delete"], ["set", "--read-only", "yes"]):
        result = lab.lernas("account", *words, lab.info["admin_user"], check=False)
        assert result.returncode == 1 and "make another first" in result.stderr


def test_every_head_audits_who_did_what_and_no_secret(lab, administrator, name):
    password = "a password that must stay secret"
    administrator.submit(administrator.get("/do/user/create"),
                         {"name": name, "password": password, "password-again": password})
    lab.lernas("user", "delete", name)
    administrator.host = lab.heads[2].address
    log = wait_until(lambda: [entry for entry in administrator.get("/api/audit/list").json()
                              if entry["what"].startswith(f"user create {name}")], "head3 has the entry")
    assert log[0]["who"].startswith("admin at 198.18.") and log[0]["head"] == "head1"
    assert log[0]["outcome"] == "done" and password not in log[0]["what"]


def test_the_web_server_is_unprivileged(lab):
    owners = lab.run(lab.heads[0], "ps", "-C", "lighttpd", "-o", "user=").stdout.split()
    assert owners == ["www-data"]


def test_an_imported_certificate_is_checked_and_then_served_by_every_head(lab, tmp_path):
    def new_pair():
        lab.run("client", "openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
                "-noenc", "-days", 365, "-subj", "/CN=nas.example", "-keyout", tmp_path / "key",
                "-out", tmp_path / "crt")
        return (tmp_path / "key").read_text(), (tmp_path / "crt").read_text()

    def is_served(head):
        try:
            return Visitor(lab.netns, head.address).certificate() == ssl.PEM_cert_to_DER_cert(certificate)
        except OSError:
            return False

    (other_key, _), (key, certificate) = new_pair(), new_pair()
    for text, cause in ((certificate, "no private key"), (key, "no certificate"),
                        (certificate + other_key, "does not belong")):
        assert cause in lab.lernas("certificate", "import", "-", input=text, check=False).stderr
    lab.lernas("certificate", "import", "-", input="\ufeff" + (key + certificate).replace("\n", "\r\n"))
    wait_until(lambda: all(map(is_served, lab.heads)), "every head has the certificate")
