"""How clients find the cluster and its shares."""
import shutil
import socket
import struct
import subprocess
import uuid
from urllib.request import ProxyHandler, Request, build_opener
from xml.etree import ElementTree

import pytest

from harness import wait_until

GROUP = ("239.255.255.250", 3702)
DISCOVERY = "http://schemas.xmlsoap.org/ws/2005/04/discovery"
ENVELOPE = f"""<?xml version="1.0" encoding="utf-8"?>
<soap:Envelope xmlns:soap="http://www.w3.org/2003/05/soap-envelope" xmlns:wsd="{DISCOVERY}"
    xmlns:wsa="http://schemas.xmlsoap.org/ws/2004/08/addressing"
    xmlns:wsdp="http://schemas.xmlsoap.org/ws/2006/02/devprof">
  <soap:Header>
    <wsa:To>{{to}}</wsa:To><wsa:Action>{{action}}</wsa:Action><wsa:MessageID>{{id}}</wsa:MessageID>
  </soap:Header>
  <soap:Body>{{body}}</soap:Body>
</soap:Envelope>"""


def message(action, body="", to="urn:schemas-xmlsoap-org:ws:2005:04:discovery"):
    return ENVELOPE.format(to=to, action=action, id=uuid.uuid4().urn, body=body).encode()


def text_of(document, tag):
    return ElementTree.fromstring(document).findtext(f".//{{*}}{tag}")


def ask_everyone(lab, verb, body, tag):
    """What each machine answers to a WS-Discovery message, by its address."""
    answers = {}
    with lab.client_network(), socket.socket(type=socket.SOCK_DGRAM) as asker:
        asker.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"eth0")
        asker.settimeout(0.7)
        asker.sendto(message(f"{DISCOVERY}/{verb}", f"<wsd:{verb}>{body}</wsd:{verb}>"), GROUP)
        try:
            while True:
                answer, (address, _) = asker.recvfrom(65536)
                answers[address] = text_of(answer, tag)
        except TimeoutError:
            return answers


def probe(lab):
    return ask_everyone(lab, "Probe", "<wsd:Types>wsdp:Device</wsd:Types>", "EndpointReference/{*}Address")


def network_view(lab):
    """As Windows makes it: a probe, and then each device's description. Returns (address, id, name)."""
    view = []
    for address, device in probe(lab).items():
        reference = f"<wsa:EndpointReference><wsa:Address>{device}</wsa:Address></wsa:EndpointReference>"
        url = ask_everyone(lab, "Resolve", reference, "XAddrs")[address]
        with lab.client_network():
            post = Request(url, message("http://schemas.xmlsoap.org/ws/2004/09/transfer/Get", to=device),
                           {"Content-Type": "application/soap+xml"})
            description = build_opener(ProxyHandler({})).open(post, timeout=30).read()
        view.append((address, device, text_of(description, "Computer")))
    return view


def test_the_cluster_is_one_computer_in_the_network_view(lab):
    (address, _, name), = wait_until(lambda: network_view(lab), "the cluster is found")
    speaker = lab.heads[0].vip if shutil.which("wsdd") else lab.heads[0].address
    assert (address, name) == (speaker, "LAB/Workgroup:WORKGROUP")


@pytest.mark.full
def test_it_stays_the_same_computer_when_its_head_is_lost_and_can_be_hidden(lab):
    (address, *computer), = wait_until(lambda: network_view(lab), "the cluster is found")
    lab.kill(lab.heads[0])
    (new_address, *new_computer), = wait_until(lambda: network_view(lab), "the cluster is found again")
    assert new_computer == computer
    assert new_address == address or not shutil.which("wsdd")
    lab.lernas("cluster", "set", "--discovery", "no")
    assert probe(lab) == {}
    lab.lernas("cluster", "set", "--discovery", "yes")


def test_showmount_lists_the_shares_that_a_client_may_mount(lab):
    lab.lernas("share", "create", "elsewhere", "--networks", "192.0.2.0/24")
    try:
        for head in lab.heads:
            listed = subprocess.check_output(lab.in_client("showmount", "--no-headers", "-e", head.vip),
                                             text=True, timeout=60)
            assert [f"/{lab.share}", "*"] in [line.split() for line in listed.splitlines()]
            assert "elsewhere" not in listed and "records" not in listed
    finally:
        lab.lernas("share", "delete", "elsewhere", "--yes")


def ask_bonjour(lab, name, kind):
    """The answers to a one-shot query of mDNS (RFC 6762, section 5.1), as bytes."""
    question = b"".join(bytes([len(label)]) + label for label in f"{name}.local.".encode().split(b"."))
    with lab.client_network(), socket.socket(type=socket.SOCK_DGRAM) as asker:
        asker.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"eth0")
        asker.settimeout(1)
        asker.sendto(struct.pack(">6H", 1, 0, 1, 0, 0, 0) + question + struct.pack(">2H", kind, 1),
                     ("224.0.0.251", 5353))
        try:
            return asker.recv(65536)
        except TimeoutError:
            return b""


def test_a_mac_finds_the_cluster_and_its_share_for_time_machine(lab):
    address, pointer, text = 1, 12, 16
    wait_until(lambda: socket.inet_aton(lab.heads[0].vip) in ask_bonjour(lab, "lab", address),
               "it has a name")
    wait_until(lambda: b"\3lab" in ask_bonjour(lab, "_smb._tcp", pointer), "it offers SMB")
    lab.lernas("share", "create", name := "R&D größe", "--time-machine", "yes")
    try:
        wait_until(lambda: f"dk0=adVN={name},adVF=0x82".encode() in ask_bonjour(lab, "lab._adisk._tcp", text),
                   "it offers the share")
    finally:
        lab.lernas("share", "delete", name, "--yes")
