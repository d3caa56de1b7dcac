"""A cluster in an Active Directory domain: one identity for SMB and NFS, on every head."""
import json

import pytest

from harness import wait_until
from nfs import v4
from nfs.controller import DOMAIN, PASSWORD, WORKGROUP, Controller
from nfs.kernel import Kernel
from nfs.lockers import locker
from nfs.rpc import Unauthorised
from nfs.status import refusal
from nfs.v3 import V3
from nfs.v4 import V4
from smb.windows import ALL, READ, Windows, refused

pytestmark = pytest.mark.full

FIRST_ID = 1_000_000
CLIENTS_UID = 5001  # the client's number for ann, which Kerberos makes meaningless


def join(lab, controller, *options, name=DOMAIN, password=PASSWORD, **how):
    return lab.lernas("domain", "join", name, "--user", "Administrator", "--password", "-",
                      "--dns", controller.address, *options, input=password, **how)


def domains(lab):
    return json.loads(lab.lernas("domain", "list", "--json").stdout)


@pytest.fixture(scope="module")
def controller(shared_lab):
    with Controller(shared_lab) as started:
        started.tool("user", "create", "ann", PASSWORD, "--uid-number", 3_000_123)
        for user in "bob", "root":
            started.tool("user", "create", user, PASSWORD)
        started.tool("group", "add", "Design Team")
        started.tool("group", "addmembers", "Design Team", "ann")
        started.ids = {name: FIRST_ID + started.rid(kind, name) for kind, name in (
            ("user", "ann"), ("user", "bob"), ("user", "root"), ("group", "Design Team"))}
        yield started
        if domains(shared_lab):
            shared_lab.lernas("domain", "leave")


@pytest.fixture
def joined(lab, controller):
    if not domains(lab):
        join(lab, controller)
    return controller


@pytest.fixture
def outside(lab, controller):
    if domains(lab):
        lab.lernas("domain", "leave")
    yield controller
    if domains(lab):
        lab.lernas("domain", "leave")


@pytest.fixture
def directory(lab, directory):
    """Open to all, since a domain's users are not in the group `users`."""
    lab.nfs(lab.heads[0]).chmod(directory, 0o777)
    return directory


def smb(lab, head, user):
    return lab.smb(head, user=f"{WORKGROUP}\\{user}", password=PASSWORD)


def test_a_join_that_fails_says_why_and_changes_nothing(lab, outside):
    for reason, options, given in [
            ("by that password", [], dict(password="wrong")),
            ("no controller of other.example.test answers", [], dict(name="other.example.test")),
            ("not a DNS name", [], dict(name="two words.test")),
            ("has the ids from 1000", ["--first-id", 1000], {}),
            ("refuses", ["--unit", "No/Such/Unit"], {})]:
        assert reason in join(lab, outside, *options, **given, check=False).stderr
        assert domains(lab) == []
    assert "only while the cluster is in a domain" in lab.lernas(
        "share", "set", lab.share, "--nfs-security", "krb5", check=False).stderr


def test_joining_and_leaving_disturb_no_nfs_client_and_keep_no_password(lab, directory, outside):
    bystander = V3(lab, lab.heads[1], directory)
    file = bystander.create("file")
    join(lab, outside, head=lab.heads[2])
    smb(lab, lab.heads[0], "ann").write_file(f"{directory}/anns", b"kept")
    assert "LAB$" in outside.tool("computer", "list")

    lab.lernas("domain", "leave", "--user", "Administrator", "--password", "-", input=PASSWORD)
    assert "LAB$" not in outside.tool("computer", "list")
    with pytest.raises(PermissionError):
        smb(lab, lab.heads[0], "ann")
    assert lab.smb(lab.heads[0]).read_file(f"{directory}/anns") == b"kept"
    bystander.write(file, b"still connected")

    kept = [path for head in lab.heads for path in (lab.path / head.name).rglob("*") if path.is_file()]
    assert kept and [path for path in kept if PASSWORD.encode() in path.read_bytes()] == []


def test_ids_can_be_those_that_the_directory_holds(lab, directory, outside):
    outside.tool("group", "addunixattrs", "Domain Users", 3_000_513)
    join(lab, outside, "--ids", "rfc2307")
    smb(lab, lab.heads[1], "ann").write_file(f"{directory}/file", b"")
    found = lab.nfs(lab.heads[0]).stat(f"{directory}/file")
    assert (found.uid, found.gid) == (3_000_123, 3_000_513)


def test_a_user_has_one_id_on_every_head_beside_the_local_users(lab, directory, joined):
    nfs = lab.nfs(lab.heads[0])
    for round in range(2):
        for head in lab.heads:
            lab.lernas("domain", "check", head=head)
            smb(lab, head, "ann").write_file(f"{directory}/{head}", b"")
            assert nfs.stat(f"{directory}/{head}").uid == joined.ids["ann"]
    lab.smb(lab.heads[1]).write_file(f"{directory}/local", b"")
    assert nfs.stat(f"{directory}/local").uid < FIRST_ID
    with pytest.raises(PermissionError):
        lab.smb(lab.heads[0], user=f"{WORKGROUP}\\ann", password="wrong")


def test_a_ticket_opens_the_share_over_smb_on_any_head(lab, directory, joined):
    host = domains(lab)[0]["host"]
    for head in lab.heads:
        joined.with_ticket("bob", "smbclient", f"//{host}/{lab.share}", "--ip-address", head.vip, "--no-pass",
                           "--use-kerberos=required", "--configfile=/dev/null", "-c",
                           f"mkdir {directory}/{head}")
        assert lab.nfs(head).stat(f"{directory}/{head}").uid == joined.ids["bob"]


def test_an_acl_for_a_domain_group_binds_both_protocols(lab, directory, joined):
    owner = V4(lab, lab.heads[0], directory)
    opened = owner.open("plan", mode=0o600)
    owner.write(opened, b"the plan")
    owner.set_acl(opened.handle, [(v4.ALLOW, v4.GROUP, v4.EVERY_RIGHT, f"{WORKGROUP}\\Design Team")])
    assert [who for *_, who in owner.get_acl(opened.handle)] == [str(joined.ids["Design Team"])]
    owner.close(opened)

    ann, bob = (V3(lab, lab.heads[1], directory, uid=joined.ids[name], gid=1) for name in ("ann", "bob"))
    assert ann.read(ann.lookup("plan")) == b"the plan"
    assert refusal(bob.read, bob.lookup("plan")) == "ACCESS"

    ann_at_windows, bob_at_windows = (Windows(lab, lab.heads[2], user=f"{name}@{DOMAIN}", password=PASSWORD)
                                      for name in ("ann", "bob"))
    lab.clients += [ann_at_windows, bob_at_windows]
    with refused("ACCESS_DENIED"):
        bob_at_windows.open(f"{directory}/plan", READ)
    with bob_at_windows.open(f"{directory}/bobs", ALL) as file:
        bobs_sid = file.owner()
    with ann_at_windows.open(f"{directory}/plan", ALL) as file:
        file.set_acl(f"{file.acl()}(A;;0x001200a9;;;{bobs_sid})")
    assert bob.read(bob.lookup("plan")) == b"the plan"


def test_a_head_that_was_off_during_the_join_knows_the_users(lab, directory, outside):
    late = lab.others(lab.metadata_server())[0]
    lab.kill(late)
    wait_until(lambda: lab.holder(late.vip) in lab.live_heads(), f"{late.vip} has moved")
    join(lab, outside)
    lab.start(late)
    smb(lab, late, "ann").write_file(f"{directory}/file", b"")
    assert lab.nfs(late).stat(f"{directory}/file").uid == outside.ids["ann"]


def test_local_users_are_served_while_no_controller_answers(lab, directory, joined):
    joined.stop()
    try:
        lab.smb(lab.heads[0], user=f"LAB\\{lab.user}").write_file(f"{directory}/file", b"local")
        assert lab.nfs(lab.heads[1], uid=5001, gid=5001).read_file(f"{directory}/file") == b"local"
        assert "no domain controller" in lab.lernas("domain", "check", check=False).stderr
    finally:
        joined.start()
    wait_until(lambda: lab.lernas("domain", "check", check=False).returncode == 0, "it is found again",
               timeout=120)


class KerberosClient(Kernel):
    def enrol(self, controller):
        self.host = domains(self.lab)[0]["host"]
        self.run(f"""
            echo '{self.lab.heads[0].vip} {self.host}' >/run/hosts
            echo '{self.address} {self.tap}.{DOMAIN} {self.tap}' >>/run/hosts
            mount --bind /run/hosts /etc/hosts
            cp {controller.krb5_conf} {controller.keytab(self.tap)} /run
            mkdir /run/rpc_pipefs; mount -t rpc_pipefs pipes /run/rpc_pipefs
            export KRB5_CONFIG=/run/krb5.conf
            rpc.gssd -k /run/{self.tap}.keytab -p /run/rpc_pipefs >/dev/null 2>&1""")

    def as_user(self, name, script, uid=CLIENTS_UID):
        """The text of a script that runs `script` with that user's ticket."""
        return f"""export KRB5_CONFIG=/run/krb5.conf
setpriv --reuid={uid} --regid={uid} --clear-groups bash -e <<'END'
kinit {name} >/dev/null <<'SECRET'
{PASSWORD}
SECRET
{script}
END"""


@pytest.fixture(scope="module")
def enrolled(shared_lab, controller):
    if not domains(shared_lab):
        join(shared_lab, controller)
    with KerberosClient(shared_lab) as guest:
        guest.enrol(controller)
        yield guest


@pytest.fixture
def client(lab, joined, enrolled):
    """The share is open to all, as `directory` is."""
    lab.lernas("cluster", "set", "--share-mode", "0777")
    lab.lernas("share", "create", "vault", "--nfs-security", "krb5,krb5i,krb5p")
    lab.lernas("cluster", "set", "--share-mode", "0775")
    yield enrolled
    enrolled.run("umount --all --types nfs,nfs4")
    lab.lernas("share", "delete", "vault", "--yes")


@pytest.mark.parametrize("version, flavour", [
    ("3", "krb5"), ("3", "krb5p"), ("4.0", "krb5i"), ("4.2", "krb5"), ("4.2", "krb5i"), ("4.2", "krb5p")])
def test_a_ticket_says_who_an_nfs_user_is(lab, joined, client, version, flavour):
    point = client.mount(f"{client.host}:/vault", "nfs", f"vers={version},sec={flavour}")
    client.run(client.as_user("ann", f"""
        cd {point}; umask 077; head -c 3M /dev/urandom | tee file | sha1sum >sum
        dd if=file iflag=direct bs=1M | sha1sum -c sum"""))
    assert owner_of(lab, "file") == joined.ids["ann"]
    for uid, stranger in enumerate(["bob", "root"], CLIENTS_UID + 1):
        assert "Permission denied" in client.run(client.as_user(stranger, f"! cat {point}/file", uid))


def owner_of(lab, name):
    """The uid of a file's owner, by way of its SID."""
    lab.clients.append(windows := Windows(lab, lab.heads[1], "vault", f"ann@{DOMAIN}", PASSWORD))
    with windows.open(name, READ) as file:
        return FIRST_ID + int(file.owner().rpartition("-")[2])


def test_a_share_takes_only_its_own_flavours(lab, client):
    lab.lernas("share", "set", "vault", "--nfs-security", "krb5p")
    assert refusal(V4, lab, lab.heads[0], share="vault") == "WRONGSEC"
    with pytest.raises(Unauthorised):
        V3(lab, lab.heads[0], share="vault").create("file")
    for version in "3", "4.2":
        with pytest.raises(AssertionError, match="access denied|not permitted"):
            client.mount(f"{client.host}:/vault", "nfs", f"vers={version},sec=krb5")
    point = client.mount(f"{client.host}:/vault", "nfs", "vers=4.2")
    assert "sec=krb5p" in client.run(f"grep ' {point} ' /proc/mounts")
    assert 'share "vault" can take krb5p only' in lab.lernas("domain", "leave", check=False).stderr


@pytest.mark.parametrize("version", ["3", "4.2"])
def test_a_kerberos_client_keeps_its_lock_and_its_name_through_a_power_off(lab, joined, client, version):
    head = lab.heads[0]
    lab.lernas("share", "set", "vault", "--nfs-security", "krb5p,sys")
    point = client.mount(f"{client.host}:/vault", "nfs", f"vers={version},sec=krb5p")
    job = client.start(client.as_user("ann", f"""
        umask 0; exec 8>{point}/file; flock 8; touch /tmp/locked-{version}
        until [[ -e /tmp/enough-{version} ]]; do
            date >&8; sync {point}/file; echo >>/tmp/steps; sleep 0.1
        done
        echo last >{point}/after"""))

    def steps():
        return int(client.run("cat /tmp/steps 2>/dev/null | wc -l || true"))

    wait_until(lambda: f"locked-{version}" in client.run("ls /tmp"), "the lock is held")
    rival = locker("4.2", lab, lab.heads[2], "", share="vault")
    lab.kill(head)
    before = steps()
    wait_until(lambda: steps() > before + 3, "the writer goes on", timeout=120)
    assert wait_until(lambda: {rival.lock()} - {"GRACE"}, "the reclaim is over") == {"DENIED"}
    client.run(f"touch /tmp/enough-{version}")
    job.result()
    assert owner_of(lab, "after") == joined.ids["ann"]
