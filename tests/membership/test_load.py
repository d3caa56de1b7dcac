"""A busy head is not a dead head."""
import os
import re
import subprocess
import time

import pytest

SECONDS = int(os.environ.get("LERNAS_SATURATE_SECONDS", 600))


def identities(lab):
    """All that a failover would change: corosync's ring, each service's life, and who holds what."""
    ring = re.search(r"Ring ID: +(\S+)", lab.run(lab.heads[0], "corosync-quorumtool", check=False).stdout)[1]
    starts = [(lab.path / head.name / "log/lernas-manager.log").read_text().count(" started")
              for head in lab.heads]
    return ring, starts, lab.holders(), lab.metadata_server()


@pytest.mark.full
def test_a_stall_well_inside_the_token_timeout_changes_nothing(lab):
    """As a hypervisor causes. It must not make knet give a link up, which would lose the token."""
    before = identities(lab)
    stall = "for i in $(seq 60); do kill -STOP $0; sleep 0.15; kill -CONT $0; sleep 0.37; done"
    lab.run(lab.heads[2], "sh", "-c", stall, lab.run(lab.heads[2], "pidof", "corosync").stdout.strip())
    assert identities(lab) == before


@pytest.mark.full
def test_saturated_cores_cause_no_false_failover(lab, directory):
    before = identities(lab)
    clients = [lab.nfs(head) for head in lab.heads]
    hogs = [subprocess.Popen(["timeout", str(SECONDS + 60), "sha256sum", "/dev/zero"])
            for _ in range(4 * os.cpu_count())]
    try:
        deadline = time.monotonic() + SECONDS
        while time.monotonic() < deadline:
            for writer, reader in zip(clients, clients[1:] + clients[:1]):
                content = os.urandom(1 << 20)
                writer.write_file(f"{directory}/file", content)
                assert reader.read_file(f"{directory}/file") == content
        assert all(hog.poll() is None for hog in hogs)
    finally:
        for hog in hogs:
            hog.terminate()
            hog.wait()
    assert identities(lab) == before
