"""An administrator's second factor: enrolment, logins, recovery and resets."""
import base64
import hmac
import json
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import parse_qs, urlsplit

import pytest

from appliance.asking import ask, refusal
from harness import wait_until
from harness.visitor import Visitor
from web.browser import LOOKS, Browser


def totp(secret, steps_ahead=0):
    """RFC 6238, so that the product's library is held against something else than itself."""
    digest = hmac.digest(base64.b32decode(secret), (int(time.time()) // 30 + steps_ahead).to_bytes(8), "sha1")
    return f"{int.from_bytes(digest[digest[-1] & 15:][:4]) % 2**31 % 10**6:06}"


class Enrolled:
    """An account whose second factor the console has set up, with the present time step's code."""

    def __init__(self, lab, name, password):
        self.lab, self.name, self.password = lab, name, password
        self.secret = ask(lab, "totp", "enrol", name)["secret"]
        self.first_code = totp(self.secret)
        self.recovery = ask(lab, "totp", "confirm", name, "--code", self.first_code)["recovery_codes"]

    def log_in(self, code, head=0):
        visitor = Visitor(self.lab.netns, self.lab.heads[head].address)
        return visitor.api("session start", name=self.name, password=self.password, code=code)

    def listed(self):
        return next(row for row in ask(self.lab, "account", "list") if row["name"] == self.name)


@pytest.fixture
def enrolled(lab, name, make_account):
    return Enrolled(lab, name, make_account())


def test_a_read_only_account_enrols_itself_on_the_page(lab, stranger, name, make_account):
    password = make_account("--read-only")
    elsewhere = Visitor(lab.netns, lab.heads[1].vip)
    for visitor in (stranger, elsewhere):
        visitor.log_in(name, password)
    page = stranger.submit(stranger.get("/second-factor"))
    secret = page.fields["secret"]
    assert 'class="qr"' in page.body and parse_qs(urlsplit(page.fields["uri"]).query)["secret"] == [secret]
    page = stranger.submit(page, {"code": totp(secret, 5)})
    assert page.invalid == ["code"] and page.fields["secret"] == secret
    assert elsewhere.get("/api/status").status == 200
    assert "Recovery codes" in stranger.submit(page, {"code": totp(secret)}).text
    assert "codes left: 10" in stranger.get("/second-factor").text
    assert elsewhere.get("/api/status").status == 401

    page = elsewhere.log_in(name, password)
    assert page.status == 403 and page.invalid == ["code"]
    code = totp(secret, 1)
    assert "Log out" in elsewhere.submit(page, {"password": password, "code": f"{code[:3]} {code[3:]}"}).text
    elsewhere.token = elsewhere.cookies["__Host-session"]
    assert elsewhere.api("totp enrol", name=lab.info["admin_user"]).status == 403


def test_a_code_works_once_in_the_whole_cluster_and_only_with_the_password(lab, enrolled):
    assert "has been used" in enrolled.log_in(enrolled.first_code, head=1).json()["error"]
    for code in (totp(enrolled.secret, 1), enrolled.recovery[3].lower()):
        assert Visitor(lab.netns, lab.heads[2].vip).api(
            "session start", name=enrolled.name, password="mistyped", code=code).status == 401
        with ThreadPoolExecutor() as pool:
            answers = pool.map(enrolled.log_in, [code] * 3, range(3))
            assert sorted(answer.status for answer in answers) == [200, 401, 401]
    assert enrolled.listed().items() >= {"second_factor": True, "recovery_codes": 9}.items()
    renewed = ask(lab, "totp", "renew", enrolled.name, "--code", enrolled.recovery[0])["recovery_codes"]
    assert [enrolled.log_in(code).status for code in (enrolled.recovery[1], renewed[1])] == [401, 200]


def test_wrong_codes_are_throttled_wherever_they_come_from(lab, enrolled):
    assert [enrolled.log_in(totp(enrolled.secret, 9)).status for _ in range(5)] == [401] * 5
    assert enrolled.log_in(enrolled.recovery[0]).status == 429
    assert "try again in" in refusal(lab, "session", "start", enrolled.name, "--password", enrolled.password,
                                     "--code", enrolled.recovery[0])
    assert enrolled.listed()["recovery_codes"] == 10


def test_a_password_alone_opens_nothing_until_another_administrator_resets_it(lab, enrolled, make_program):
    enrolled.password = "another password"
    lab.lernas("account", "set", enrolled.name, "--password", enrolled.password)
    assert enrolled.log_in("").status == 401
    connection = Visitor(lab.netns, lab.heads[0].vip).connect()
    basic = base64.b64encode(f"{enrolled.name}:{enrolled.password}".encode()).decode()
    connection.request("GET", "/api/status", headers={"Authorization": f"Basic {basic}"})
    assert connection.getresponse().status == 401
    connection.close()

    own = Visitor(lab.netns, lab.heads[0].vip, enrolled.log_in(enrolled.recovery[0]).json()["token"])
    for operation in ("totp reset", "totp enrol"):
        assert own.api(operation, name=enrolled.name).status != 200
    make_program().call("totp reset", name=enrolled.name)
    assert own.get("/api/status").status == 401
    assert enrolled.log_in("").status == 200 and not enrolled.listed()["second_factor"]


def test_a_new_factor_revives_no_session_of_a_lost_one(lab, enrolled):
    lost = Visitor(lab.netns, lab.heads[0].vip, enrolled.log_in(enrolled.recovery[0]).json()["token"])
    lab.lernas("totp", "reset", enrolled.name)
    secret = ask(lab, "totp", "enrol", enrolled.name)["secret"]
    lab.lernas("totp", "confirm", enrolled.name, "--code", totp(secret))
    assert enrolled.listed()["second_factor"] and lost.get("/api/status").status == 401


def test_a_reset_revives_no_session_from_before_the_factor(lab, name, make_account):
    password = make_account()
    ended = []
    for _ in range(2):
        visitor = Visitor(lab.netns, lab.heads[0].vip)
        visitor.token = visitor.call("session start", name=name, password=password)["token"]
        assert visitor.get("/api/status").status == 200
        Enrolled(lab, name, password)
        lab.lernas("totp", "reset", name)
        ended += [Visitor(lab.netns, head.address, visitor.token) for head in lab.heads]
        assert {each.get("/api/status").status for each in ended} == {401}


def test_no_log_list_export_or_bundle_holds_a_secret_or_a_code(lab, enrolled):
    assert enrolled.log_in(enrolled.recovery[0]).status == 200
    assert f"totp confirm {enrolled.name}" in json.dumps(ask(lab, "audit", "list"))
    told = lab.lernas("support", "bundle").stdout + lab.lernas("config", "export").stdout
    told += "".join(file.read_text(errors="replace") for file in lab.path.glob("head*/*/*.log"))
    for secret in (enrolled.secret, f"--code {enrolled.first_code}", *enrolled.recovery):
        assert secret not in told


@pytest.mark.full
def test_a_head_without_a_quorum_takes_no_code(lab, enrolled):
    lab.kill(*lab.heads[1:])
    wait_until(lambda: not lab.status(lab.heads[0])["quorate"], "the quorum is lost")
    assert enrolled.log_in(enrolled.recovery[0]).json()["code"] == "no_quorum"
    lab.settle()
    assert enrolled.log_in(enrolled.recovery[0]).status == 200


@pytest.mark.full
def test_in_a_browser_the_qr_code_scans_and_the_factor_is_removed(lab, request, name, make_account, tmp_path):
    password = make_account()
    browser = Browser(request, lab.netns)
    browser.log_in(lab.heads[0].vip, name, password)
    browser.driver.find_element("css selector", "a[href='/second-factor']").click()
    browser.click("Set up a second factor")
    browser.expect("Scan this")
    for width, scheme in LOOKS:
        browser.look(width, scheme)
        browser.photograph(f"second-factor-{width}-{scheme}")
        browser.driver.save_screenshot(str(tmp_path / "page.png"))
        uri = subprocess.check_output(["zbarimg", "-q", "--raw", "--nodbus", tmp_path / "page.png"]).decode()
        assert uri.startswith(f"otpauth://totp/lernas:{name}@lab?") and browser.width() == width
    browser.fill(code=totp(parse_qs(urlsplit(uri).query)["secret"][0]) + "\n")
    browser.expect("Recovery codes")
    browser.photograph("second-factor-codes")
    codes = browser.driver.find_element("tag name", "pre").text.split()
    browser.click("I have kept them")
    browser.expect("codes left: 10")
    browser.photograph("second-factor-in-force")
    browser.click("Remove the second factor")
    browser.expect("Only for your own account")
    browser.fill(code=codes[9] + "\n")
    browser.expect("without a code")
    browser.driver.find_element("css selector", "main button.primary").click()
    browser.expect("has no second factor any more")
    browser.photograph("second-factor-removed")
    browser.log_in(lab.heads[0].vip, name, password)
