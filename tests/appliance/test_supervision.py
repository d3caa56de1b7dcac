"""Whatever crashes or hangs on a head is started again, and the head serves as before."""
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from appliance.asking import process_of
from harness import wait_until
from harness.lab import REPOSITORY

full = pytest.mark.full


def serves_at_home(lab, head):
    address = next(row for row in lab.status(lab.others(head)[0])["addresses"] if row["address"] == head.vip)
    return address["head"] == head.name and address["smb"]


def suffer(lab, directory, name, signal):
    head = lab.others(lab.metadata_server())[0]
    lab.nfs(head).write_file(f"{directory}/before", b"before")
    victim = process_of(lab, head, name)
    lab.run(head, "sh", "-c", f"kill -{signal} {victim}", check=False)
    wait_until(lambda: process_of(lab, head, name) not in (victim, None), f"{name} runs again")

    def works():
        try:
            lab.nfs(head).write_file(f"{directory}/after", b"after")
            return lab.smb(head).read_file(f"{directory}/after") == b"after" and serves_at_home(lab, head)
        except OSError:
            return False
    wait_until(works, f"{head} serves again", interval=0.5)
    assert lab.smb(head).read_file(f"{directory}/before") == b"before"


@pytest.mark.parametrize("name", [
    "lernasd", "ganesha.nfsd", "smbd", "keepalived",
    *(pytest.param(name, marks=full)
      for name in ("lernas-fuse", "rpcbind", "ctdbd", "corosync", "lernas-manager"))])
def test_a_service_that_crashes_is_restarted(lab, directory, name):
    suffer(lab, directory, name, "KILL")


@full
@pytest.mark.parametrize("name", ["lernasd", "corosync", "lernas-manager"])
def test_a_service_that_hangs_is_restarted(lab, directory, name):
    suffer(lab, directory, name, "STOP")


@full
def test_an_smbd_that_never_gets_to_listen_is_restarted(lab, directory):
    head = lab.heads[1]
    old = process_of(lab, head, "smbd")
    lab.run(head, "sh", "-ec", f"cd /etc/samba; mv smb.conf kept; mkfifo smb.conf; kill -KILL {old}")
    wait_until(lambda: "wait_for_partner" in lab.run(head, "sh", "-c", "cat /proc/$(pidof smbd)/wchan",
                                                     check=False).stdout, "the next one waits for the pipe")
    lab.run(head, "mv", "/etc/samba/kept", "/etc/samba/smb.conf")
    wait_until(lambda: lab.status(head)["heads"][1]["smb"] and serves_at_home(lab, head), "it serves again",
               90)
    lab.smb(head).write_file(f"{directory}/after", b"after")


def test_ctdb_is_told_of_an_error_and_not_of_a_rival_when_no_manager_answers_for_the_lock():
    alone = ["unshare", "--mount", "sh", "-ec", 'mount -t tmpfs run /run; exec "$0"']
    helper = subprocess.run([*alone, REPOSITORY / "build/bin/lernas-cluster-lock"], capture_output=True)
    assert helper.stdout == b"3"


def ctdb_leader(lab):
    number = lab.run(lab.live_heads()[0], "ctdb", "leader", check=False).stdout.strip()
    return number.isdigit() and lab.heads[int(number)]


def test_what_ctdb_sent_before_two_heads_were_connected_is_sent_again(lab):
    late, other = lab.others(wait_until(lambda: ctdb_leader(lab), "CTDB has a leader"))
    refuse = f"{late.address} tcp dport 4379 tcp flags syn drop"
    lab.run(other, "nft", f"""table ip apart {{
        chain in {{ type filter hook input priority 0; ip saddr {refuse}; }}
        chain out {{ type filter hook output priority 0; ip daddr {refuse}; }}
    }}""")
    with ThreadPoolExecutor() as pool:
        try:
            lab.run(late, "sh", "-c", "kill -KILL $(pidof ctdbd)")
            wait_until(lambda: re.search(rf"{other.address} +DISCONNECTED.*Size:3.*NORMAL",
                                         lab.run(late, "ctdb", "status", check=False).stdout, re.DOTALL),
                       "the leader has recovered all three")
            # A third of all keys are looked up through each node.
            reading = pool.submit(lab.run, late, "timeout", "30", "sh", "-ec",
                                  "for key in $(seq 30); do ctdb readkey g_lock.tdb $key; done")
            wait_until(lambda: re.search(r"pending_calls +[1-9]", lab.run(late, "ctdb", "statistics").stdout),
                       "a call waits")
        finally:
            lab.run(other, "nft", "delete table ip apart")
    assert reading.result().stdout.count("Data:") == 30


@full
def test_smb_comes_back_everywhere_after_ctdb_s_leader_is_thawed(lab, directory):
    for _ in range(5):
        old = wait_until(lambda: ctdb_leader(lab), "CTDB has a leader")
        lab.freeze(old)
        wait_until(lambda: ctdb_leader(lab) not in (False, old), "CTDB has another leader")
        lab.thaw(old)
        for head in lab.heads:
            lab.smb(head).write_file(f"{directory}/{head}", b"served")
        lab.disconnect_clients()
