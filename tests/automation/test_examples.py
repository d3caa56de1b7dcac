"""The examples that the package installs do what they say."""
import os
import re
import shlex
import subprocess

import pytest
import yaml

from appliance.asking import ask, fresh
from harness import REPOSITORY, ROOT

EXAMPLES = REPOSITORY / "examples"


def play(lab, token, home, **variables):
    """The counts of Ansible's recap."""
    extra = {"lernas_url": f"https://{lab.heads[0].vip}", "lernas_validate_certs": "false",
             "ansible_python_interpreter": "/usr/bin/python3", **variables}
    result = subprocess.run(
        ["ip", "netns", "exec", lab.netns, "ansible-playbook", "-i", "localhost,",
         EXAMPLES / "ansible/lernas.yml", *(f"--extra-vars={name}={value}" for name, value in extra.items())],
        env={"PATH": os.environ["PATH"], "HOME": str(home), "ANSIBLE_REMOTE_TEMP": str(home),
             "LC_ALL": "C.UTF-8", "LERNAS_TOKEN": token},
        stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=300)
    print(result.stdout, result.stderr)
    recap = result.stdout.split("RECAP")[1]
    return {word: int(count) for word, count in re.findall(r"(changed|failed)=(\d+)", recap)}


@pytest.mark.full
def test_ansible_changes_nothing_the_second_time_and_mends_what_has_drifted(admin, make_program, tmp_path):
    token, share, team = make_program().token, fresh("projects"), fresh("team")
    assert play(admin, token, tmp_path, share=share, team=team) == {"changed": 2, "failed": 0}
    assert ask(admin, "quota", "list", share)[0]["bytes"] == 500 << 30
    history = ask(admin, "config", "history")
    assert play(admin, token, tmp_path, share=share, team=team) == {"changed": 0, "failed": 0}
    assert ask(admin, "config", "history") == history

    admin.lernas("quota", "set", share, "--bytes", "1G")
    assert play(admin, token, tmp_path, share=share, team=team) == {"changed": 1, "failed": 0}
    assert play(admin, token, tmp_path, share="no/name", team=team)["failed"] == 1
    admin.lernas("share", "delete", share, "--yes")


def test_the_kubernetes_example_limits_each_volume_to_its_claim(admin):
    """No Kubernetes runs here: a client does what the driver does, which is a mkdir as root."""
    text = (EXAMPLES / "kubernetes/lernas.yaml").read_text()
    storage_class, claim = yaml.safe_load_all(text)
    assert claim["spec"]["storageClassName"] == storage_class["metadata"]["name"]
    share = storage_class["parameters"]["share"].lstrip("/")
    create, limit, grow = [shlex.split(line.replace("192.0.2.0/24", "198.18.0.0/15"))
                           for line in re.findall(r"^#   lernas (.*)", text, re.M)]
    admin.lernas(*create)
    admin.lernas(*limit)
    client = admin.nfs("head2", share=share, **ROOT)
    client.mkdir("/VOLUME")

    def volume():
        return next(row for row in ask(admin, "quota", "list", share) if row.get("path") == "VOLUME")

    assert f"{volume()['bytes'] >> 30}Gi" == claim["spec"]["resources"]["requests"]["storage"]
    admin.lernas(*grow)
    assert volume()["bytes"] == 20 << 30

    admin.lernas(*limit[:-1], "1M")
    client.mkdir("/small")
    client.write_file("/VOLUME/file", bytes(4 << 20))
    client.write_file("/small/fits", bytes(4 << 10))
    with pytest.raises(OSError):  # libnfs has no errno for NFS's "quota exceeded"
        client.write_file("/small/file", bytes(4 << 20))
    admin.disconnect_clients()
    admin.lernas("share", "delete", share, "--yes")
