"""A configuration at its limits."""
import pytest

from appliance.asking import ask, process_of, refusal


def large_configuration(lab, shares, users):
    text = lab.lernas("config", "export").stdout
    known = next(line for line in text.splitlines() if line.startswith("nt"))
    return "\n".join([text, *(f"[share share{number}]" for number in range(shares)),
                      *(f"[group team{number}]\ngid = {60_000 + number}" for number in range(users)),
                      *(f"[user user{number}]\nuid = {20_000 + number}\ngroups = team{number}\n{known}"
                        for number in range(users))])


@pytest.mark.full
def test_a_thousand_shares_and_twenty_thousand_users_and_groups_restart_nothing(new_lab):
    def processes():
        return [process_of(lab, head, name) for head in lab.heads
                for name in ("lernas-manager", "lernasd", "ganesha.nfsd", "smbd")]
    lab = new_lab()
    before = processes()
    lab.lernas("config", "import", "-", input=large_configuration(lab, 990, 20_000))
    lab.lernas("user", "create", "last", "--password", "hers")
    lab.smb("head2", "user19999", share="share989").write_file("/file", b"served")
    assert lab.nfs("head3", share="share989").read_file("/file") == b"served"
    assert len(ask(lab, "user", "list")) == 20_002 and processes() == before
    assert "at most" in refusal(lab, "config", "import", "-", input=large_configuration(lab, 0, 0) + "".join(
        f"\n[share more{number}]" for number in range(100)))
