"""A configuration at its limits."""
import pytest

from appliance.asking import ask, process_of, refusal
from harness.crowd import crowded_configuration


@pytest.mark.full
def test_a_thousand_shares_and_twenty_thousand_users_and_groups_restart_nothing(new_lab):
    def processes():
        return [process_of(lab, head, name) for head in lab.heads
                for name in ("lernas-manager", "lernasd", "ganesha.nfsd", "smbd")]
    lab = new_lab()
    before = processes()
    lab.lernas("config", "import", "-", input=crowded_configuration(lab, 990, 20_000, 20_000))
    lab.lernas("user", "create", "last", "--password", "hers")
    lab.smb("head2", "user19999", share="share989").write_file("/file", b"served")
    assert lab.nfs("head3", share="share989").read_file("/file") == b"served"
    assert len(ask(lab, "user", "list")) == 20_002 and processes() == before
    more = "".join(f"\n[share more{number}]\nfilesystem = main" for number in range(10))
    assert "1000" in refusal(lab, "config", "import", "-", input=lab.lernas("config", "export").stdout + more)
