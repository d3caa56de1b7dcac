"""Samba's own protocol tests. Exactly those in expected-failures.txt may fail."""
import json
import re
import subprocess
from pathlib import Path

import pytest

from harness import SAMBA

pytestmark = pytest.mark.full

# The rest need other modules or options, or are tools rather than tests.
SUITES = """connect rw read dir create rename lock sharemode getinfo streams lease acls ioctl setinfo compound
    compound_find compound_async delete-on-close-perms dosmode fileid timestamps winattr mkdir openattr
    maximum_allowed notify deny charset tcon sdread ea oplock durable-open durable-v2-open durable-v2-delay
    durable-open-disconnect session session-id replay credits samba3misc ioctl-on-stream mangle
    multichannel secleak""".split()
RENAMED = {"mangle": ((4, 22), ["name-mangling"]),
           "acls": ((4, 25), ["acls-with-sysacl", "acls-ignore-sysacl"])}
PERSISTENT_SUITES = [pytest.param(suite, marks=pytest.mark.persistent_handles)
                     for suite in ("persistent-open", "persistent-open-reconnect-contended")]


def listed(prefix):
    lines = Path(__file__).with_name("expected-failures.txt").read_text().splitlines()
    entries = (re.fullmatch(r"(.*?)(?: (<|>=)4\.(\d+))?", line.strip().removeprefix(prefix)).groups()
               for line in lines if line.startswith(prefix))
    return {name for name, bound, minor in entries
            if not bound or (SAMBA < (4, int(minor))) == (bound == "<")}


def torture(lab, share, directory, *arguments):
    done = subprocess.run(
        lab.in_client("smbtorture", f"//{lab.heads[1].vip}/{share}", f"--user={lab.user}%{lab.password}",
                      "--configfile=/dev/null", f"--basedir={directory}", *arguments),
        stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace", timeout=1200)
    return f"{done.stdout}\n{done.stderr}"


def lost_a_reconnection(output):
    """Samba 4.25 passes a client's new connection to its last smbd and keeps no copy, so it is lost if that
    one is just ending. It does so on a local filesystem too. Real clients connect again; smbtorture does not.
    """
    return SAMBA >= (4, 25) and re.search(
        r"^Failed to connect to SMB2 share \S+ - NT_STATUS_CONNECTION_(DISCONNECTED|RESET)$", output,
        re.MULTILINE)


@pytest.fixture
def privileges(lab, suite):
    """One test of that suite gives a file away, which on Windows too takes an administrator."""
    before = json.loads(lab.lernas("cluster", "set", "--json").stdout)["administrators"]
    if suite == "acls":
        lab.lernas("cluster", "set", "--administrators", lab.user)
    yield
    lab.lernas("cluster", "set", "--administrators", ",".join(before))


def test_an_smb1_client_can_seek_from_the_end(lab, new_share, tmp_path):
    lab.lernas("cluster", "set", "--smb1", "yes")
    try:
        output = torture(lab, new_share(), tmp_path, "--option=client min protocol=NT1", "raw.seek")
    finally:
        lab.lernas("cluster", "set", "--smb1", "no")
    assert "success: seek" in output, output


def test_an_anonymous_session_is_renewed_where_guests_are_admitted(lab, new_share, tmp_path):
    share = new_share()
    lab.lernas("share", "set", share, "--guest", "yes")
    output = torture(lab, share, tmp_path, "smb2.session.reauth7")
    assert "success: reauth7" in output, output


@pytest.mark.parametrize("suite", SUITES + PERSISTENT_SUITES)
def test_smbtorture_passes_but_for_the_expected_failures(lab, new_share, suite, privileges, tmp_path):
    # The suites leave files behind, and trip over each other's.
    if suite.startswith("persistent"):
        share = new_share("--continuous-availability", name="ca_so")  # one test knows it by that name
    else:
        share = new_share()
    since, later_names = RENAMED.get(suite, (SAMBA, [suite]))
    names = later_names if SAMBA >= since else [suite]
    output = torture(lab, share, tmp_path, *(f"smb2.{name}" for name in names))
    if suite.startswith("durable") and lost_a_reconnection(output):
        output = torture(lab, new_share(), tmp_path, f"smb2.{suite}")
    started, ended, failed = (set(re.findall(rf"^(?:{words}): (.+?)(?: \[)?$", output, re.MULTILINE))
                              for words in ("test", "success|skip|failure|error", "failure|error"))
    assert started and started == ended, output
    assert failed - listed(f"?{suite}.") == listed(f"{suite}."), output
