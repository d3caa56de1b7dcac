"""Only heads that know the cluster's key take part, only root sees the cache, and secrets stay secret."""
import base64
import contextlib
import json
import os
import socket
import struct
import subprocess
import sys
import time

import pytest

from harness import wait_until
from harness.writers import Writers

DAEMON_PORT, JOIN_PORT = 7420, 7421
VRRP = 112
NOBODY = "setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"

RECEIVE_CACHE = """
import socket
with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as daemon:
    daemon.settimeout(20)
    try:
        daemon.connect("/run/lernas/lernasd.sock")
        print(len(socket.recv_fds(daemon, 16, 4)[1]))
    except (PermissionError, ConnectionError):
        print(0)
"""


def incarnations(lab, heads):
    return [lab.run(head, "pidof", "lernasd", "corosync").stdout for head in heads]


@contextlib.contextmanager
def in_background(lab, *words):
    with subprocess.Popen([lab.program, "lab", *map(str, words)], env=lab.environment, text=True,
                          stderr=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.terminate()


@pytest.mark.full
def test_a_head_with_another_key_neither_joins_nor_disturbs(lab, directory):
    stranger = lab.others(lab.metadata_server())[-1]
    members = lab.others(stranger)
    key_file = lab.path / stranger.name / "state/cluster.key"
    key = key_file.read_bytes()
    lab.kill(stranger)
    writers = Writers(lab, directory, [("nfs3", head) for head in lab.heads])
    before = incarnations(lab, members), lab.run(members[0], "corosync-cmapctl", "runtime.members").stdout
    key_file.write_bytes(os.urandom(len(key)))
    try:
        with in_background(lab, "start", stranger):
            wait_until(lambda: "Quorate" in lab.run(stranger, "corosync-quorumtool", check=False).stdout,
                       "its corosync runs")
            writers.await_progress(1000)
        assert not lab.status(stranger)["quorate"]
        assert lab.run(stranger, "pidof", "lernasd", check=False).stdout == ""
        assert lab.holder(stranger.vip) in members
        assert before == (incarnations(lab, members),
                          lab.run(members[0], "corosync-cmapctl", "runtime.members").stdout)
        assert [outcome.errors for outcome in writers.stop().values()] == [[]] * 3
    finally:
        lab.kill(stranger)
        key_file.write_bytes(key)


@pytest.mark.parametrize("port", [DAEMON_PORT, JOIN_PORT])
def test_a_connection_without_the_key_is_told_nothing_and_closed(lab, directory, port):
    head = lab.metadata_server()
    lab.lernas("cluster", "token", head=head)
    before = incarnations(lab, lab.heads)
    for message in b"\xff" * 4096, bytes(4096), b"\0\0\0\x20" + os.urandom(4096), b"GET /\r\n" * 99:
        told = b""
        with lab.client_network(), socket.create_connection((head.address, port), timeout=60) as connection:
            with contextlib.suppress(ConnectionError):
                connection.sendall(message)
                while piece := connection.recv(4096):
                    told += piece
        assert len(told) < 128, "more than a nonce and a proof"
    assert incarnations(lab, lab.heads) == before
    lab.nfs(lab.others(head)[0]).write_file(f"{directory}/file", b"served")


def vrrp_advert(source, target, router, address):
    """Of the highest priority but an owner's, for 10 ms (RFC 5798, section 5)."""
    body = struct.pack("!4BHH", 0x31, router, 254, 1, 1, 0) + socket.inet_aton(address)
    summed = socket.inet_aton(source) + socket.inet_aton(target) + struct.pack("!HH", VRRP, len(body)) + body
    checksum = -sum(struct.unpack(f"!{len(summed) // 2}H", summed)) % 0xffff
    return body[:6] + struct.pack("!H", checksum) + body[8:]


def test_a_host_that_is_no_head_cannot_outbid_a_service_address(lab):
    head = lab.heads[0]
    with lab.client_network(), socket.socket(socket.AF_INET, socket.SOCK_RAW, VRRP) as rival:
        rival.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 255)
        rival.connect((head.address, 0))
        log = lab.path / head.name / "log/keepalived.log"
        before = log.read_text().count("Entering BACKUP")
        for router in [1, 2, 3] * 20:
            rival.send(vrrp_advert(rival.getsockname()[0], head.address, router, head.vip))
            time.sleep(0.01)
    assert "Entering MASTER" in log.read_text() and log.read_text().count("Entering BACKUP") == before
    assert head.vip in lab.run(head, "ip", "-brief", "address").stdout


def test_a_lone_head_sends_no_advert_to_the_networks_routers(new_lab):
    lab = new_lab(heads=1, disks=1, disk_size="1G", cache_size="64M")
    head = lab.heads[0]
    with lab.client_network(), socket.socket(socket.AF_INET, socket.SOCK_RAW, VRRP) as router:
        group = socket.inet_aton("224.0.0.18") + socket.inet_aton("198.18.0.2")
        router.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group)
        router.settimeout(1)
        with pytest.raises(TimeoutError):
            router.recv(100)
    assert head.vip in lab.run(head, "ip", "-brief", "address").stdout
    assert "WARNING" not in (lab.path / head.name / "log/keepalived.log").read_text()


def test_only_root_is_given_the_cache(lab):
    head = lab.heads[0]
    assert lab.run(head, sys.executable, "-c", RECEIVE_CACHE).stdout == "1\n"
    assert lab.run(head, *NOBODY, sys.executable, "-c", RECEIVE_CACHE).stdout == "0\n"


def spellings(key):
    return [key, key.hex().encode(), key.hex().upper().encode(), base64.b64encode(key).rstrip(b"="),
            base64.urlsafe_b64encode(key).rstrip(b"=")]


def test_no_secret_is_in_a_log_on_a_command_line_or_in_a_file_that_anyone_may_read(lab, tmp_path):
    head, password, trace = lab.heads[0], os.urandom(8).hex(), tmp_path / "trace"
    manager = lab.run(head, "pidof", "-s", "lernas-manager").stdout.strip()
    with in_background(lab, "exec", head, "--", "strace", "-f", "-v", "-s", 4096, "-e", "trace=execve",
                       "-o", trace, "-p", manager) as tracer:
        assert "attached" in tracer.stderr.readline()
        for noun in "user", "account":
            lab.lernas(noun, "create", "discreet", "--password", "-", input=password, head=head)
        tokens = [json.loads(lab.lernas(*words, "--json", head=head).stdout)["token"]
                  for words in (("token", "create", "discreet"), ("cluster", "token"))]
        lab.smb(head, "discreet", password).listdir("/")
        users = lab.run(head, "cat", "/run/lernas/smbpasswd").stdout.splitlines()
        running = lab.run(head, "sh", "-c", "cat /proc/[0-9]*/cmdline /proc/[0-9]*/environ", check=False)
        public = lab.run(head, *NOBODY, "find", "/run/lernas", "/etc/samba", "/etc/corosync", "/etc/ctdb",
                         "/etc/keepalived", lab.path / head.name / "state", "-name", "records", "-prune",
                         "-o", "-type", "f", "-readable", "-exec", "cat", "{}", "+", check=False)
        for noun in "user", "account", "token":
            lab.lernas(noun, "delete", "discreet", head=head)

    hashes = [line.split(":")[3] for line in users if line.count(":") > 3]
    secrets = [text.encode() for text in (password, lab.password, lab.info["admin_password"], *tokens)]
    for key in (lab.path / head.name / "state/cluster.key").read_bytes(), *map(bytes.fromhex, hashes):
        secrets += spellings(key)
    logs = [path for path in lab.path.glob("head*/log/**/*") if path.is_file()]
    places = {str(path): path.read_bytes() for path in (trace, *logs)}
    places |= {"processes": os.fsencode(running.stdout), "public files": os.fsencode(public.stdout)}
    assert hashes and b"lernasd" in places["processes"] and b"[global]" in places["public files"]
    assert [(place, secret) for place, data in places.items() for secret in secrets if secret in data] == []
