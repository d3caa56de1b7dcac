"""A cluster in an Active Directory domain: one identity for SMB and NFS, on every head."""
import json
import re

import pytest

from appliance.asking import ask, process_of
from harness import DEBIAN, wait_until
from nfs import v4
from nfs.controller import DOMAIN, PASSWORD, TICKET_ONLY, WORKGROUP, Controller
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
        joined.with_ticket("bob", "smbclient", f"//{host}/{lab.share}", "--ip-address", head.vip,
                           TICKET_ONLY, "--configfile=/dev/null", "-c",
                           f"mkdir {directory}/{head}")
        assert lab.nfs(head).stat(f"{directory}/{head}").uid == joined.ids["bob"]


def test_an_acl_for_a_domain_group_binds_both_protocols(lab, directory, joined):
    owner = V4(lab, lab.heads[0], directory)
    opened = owner.open("plan", mode=0o600)
    owner.write(opened, b"the plan")
    # Ganesha 15 looks up only names that have an "@".
    group = f"{WORKGROUP}\\Design Team" + ("" if DEBIAN < 13 else "@localdomain")
    owner.set_acl(opened.handle, [(v4.ALLOW, v4.GROUP, v4.EVERY_RIGHT, group)])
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
    # The machine's ticket may be from more passwords ago than a head keeps keys for.
    enrolled.run("rm -f /tmp/krb5ccmachine_*")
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


# ---- The computer's password ----

def change_password(lab, **how):
    return lab.lernas("domain", "change-password", **how)


def make_directory(lab, run, user, head, path):
    """Over SMB, with a ticket. `run` is one of the controller's ways to run a command."""
    run(user, "smbclient", f"//lab.{DOMAIN}/{lab.share}", "--ip-address", head.vip,
        TICKET_ONLY, "--configfile=/dev/null", "-c", f"mkdir {path}")
    return lab.nfs(head).stat(path).uid


def accepted_everywhere(lab):
    return all(lab.lernas("domain", "check", head=head, check=False).returncode == 0 for head in lab.heads)


def events(lab):
    return "\n".join(row["event"] for row in ask(lab, "event", "list"))


def test_a_new_password_disturbs_nobody_and_old_tickets_stay_good(lab, directory, joined):
    def servers():
        return [process_of(lab, head, name) for head in lab.heads for name in ("smbd", "winbindd")]

    make_directory(lab, joined.with_ticket, "bob", lab.heads[0], f"{directory}/first")
    lab.clients.append(windows := Windows(lab, lab.heads[1], user=f"ann@{DOMAIN}", password=PASSWORD))
    version, running = joined.key_version("LAB"), servers()
    with windows.open(f"{directory}/open", ALL) as file:
        assert "computer's password" in change_password(lab, head=lab.heads[1]).stdout
        change_password(lab, head=lab.heads[2])
        assert file.owner()
    assert joined.key_version("LAB") == version + 2 and servers() == running and accepted_everywhere(lab)
    for head in lab.heads:
        assert make_directory(lab, joined.as_user, "bob", head, f"{directory}/b{head}") == joined.ids["bob"]
        owner = make_directory(lab, joined.with_ticket, "ann", head, f"{directory}/a{head}")
        assert owner == joined.ids["ann"]
        smb(lab, head, "bob").write_file(f"{directory}/{head}", b"")
    assert domains(lab)[0]["state"] == "good" and domains(lab)[0]["password_changed"] in events(lab)


def test_nfs_takes_tickets_from_before_and_after_a_new_password(lab, joined, client):
    client.run(client.as_user("ann", f"kvno nfs/{client.host}", 5011))
    change_password(lab)
    point = client.mount(f"{client.host}:/vault", "nfs", "vers=4.2,sec=krb5p")
    client.run(f"setpriv --reuid=5011 --regid=5011 --clear-groups touch {point}/old")
    client.run(client.as_user("bob", f"touch {point}/new", 5012))
    assert [owner_of(lab, name) for name in ("old", "new")] == [joined.ids["ann"], joined.ids["bob"]]


def test_a_change_that_fails_is_an_event_and_is_finished_later(lab, directory, joined):
    version = joined.key_version("LAB")
    joined.stop()
    try:
        assert "no domain controller answers" in change_password(lab, check=False).stderr
        wait_until(lambda: "password in the domain cannot be changed" in events(lab), "it is an event")
        assert domains(lab)[0]["state"] == "failing"
    finally:
        joined.start()
    wait_until(lambda: domains(lab)[0]["state"] == "good", "the change is finished", timeout=120)
    assert joined.key_version("LAB") == version + 1
    wait_until(lambda: accepted_everywhere(lab), "every head proves the account", timeout=120)


def prepared_password(lab):
    records = lab.run(lab.heads[0], "tdbdump", "/run/lernas/domain/next.tdb").stdout
    return re.search(rf'MACHINE_PASSWORD/{WORKGROUP}"\n.* = "(.*)\\00"', records)[1]


@pytest.mark.parametrize("taken", [False, True], ids=["before-the-domain-has-it", "after"])
def test_a_change_outlives_a_power_cut(lab, directory, joined, taken):
    """Without the port of kpasswd the change stays half done, and the test chooses what the domain has."""
    lab.run("client", "nft", "add table ip kpasswd; add chain ip kpasswd input "
            "{ type filter hook input priority 0; }; add rule ip kpasswd input th dport 464 reject")
    try:
        assert "keeps both passwords" in change_password(lab, check=False).stderr
        password = prepared_password(lab)
        lab.kill(*lab.heads)
        if taken:
            joined.tool("user", "setpassword", "LAB$", f"--newpassword={password}")
        lab.settle()
        wait_until(lambda: domains(lab)[0]["state"] == ("good" if taken else "failing"), "it was tried again")
        assert accepted_everywhere(lab)
        for head in lab.heads:
            owner = make_directory(lab, joined.with_ticket, "bob", head, f"{directory}/{head}")
            assert owner == joined.ids["bob"]
    finally:
        lab.run("client", "nft", "delete table ip kpasswd")
    wait_until(lambda: domains(lab)[0]["state"] == "good", "the change is finished", timeout=180)
    joined.as_user("computer", "kinit", "LAB$", input=password)


def test_a_head_that_was_off_during_a_change_has_the_new_password(lab, directory, joined):
    late = lab.others(lab.metadata_server())[0]
    lab.kill(late)
    wait_until(lambda: lab.holder(late.vip) in lab.live_heads(), f"{late.vip} has moved")
    change_password(lab)
    lab.start(late)
    lab.lernas("domain", "check", head=late)
    assert make_directory(lab, joined.with_ticket, "bob", late, f"{directory}/late") == joined.ids["bob"]


def test_the_period_of_the_password_can_be_set(lab, joined):
    assert "from a day" in lab.lernas("domain", "set", "--password-every", 30, check=False).stderr
    lab.lernas("domain", "set", "--password-every", 0)
    assert domains(lab)[0]["next_change"] is None
    lab.lernas("domain", "set", "--password-every", "30d")
    assert domains(lab)[0]["next_change"] > domains(lab)[0]["password_changed"]


# ---- Trusted domains ----

PARTNER, PARTNER_ADDRESS, PARTNERS_FIRST_ID = "partner.example.test", "198.18.0.9", 2_005_000_000


@pytest.fixture(scope="module")
def partner(shared_lab, controller):
    """A forest that is trusted after the join. A former user has had an id of the first range."""
    lab = shared_lab
    if not domains(lab):
        join(lab, controller)
    lab.lernas("user", "create", "former", "--uid", 2_000_000_007, "--password", PASSWORD)
    lab.lernas("user", "delete", "former")
    lab.run("client", "ip", "address", "replace", f"{PARTNER_ADDRESS}/15", "dev", controller.link)
    with Controller(lab, PARTNER, "PARTNER", PARTNER_ADDRESS) as started:
        started.tool("user", "create", "ann", PASSWORD)
        started.ann = PARTNERS_FIRST_ID + started.rid("user", "ann")
        controller.trust(started)
        wait_until(lambda: can_log_in(lab, "PARTNER\\ann"), "a user of the partner logs in", timeout=120,
                   interval=2)
        yield started
    lab.run("client", "ip", "address", "delete", f"{PARTNER_ADDRESS}/15", "dev", controller.link)


def can_log_in(lab, user):
    try:
        return [lab.smb(head, user=user, password=PASSWORD).disconnect() for head in lab.heads]
    except OSError:
        return False


def test_a_trusted_domains_user_has_one_id_of_her_own_on_every_head(lab, directory, joined, partner):
    assert [(row["name"], row["first_id"]) for row in ask(lab, "domain", "trusts")] == [
        (PARTNER, PARTNERS_FIRST_ID)]
    for head in lab.heads:
        lab.smb(head, user="PARTNER\\ann", password=PASSWORD).write_file(f"{directory}/{head}", b"")
        assert lab.nfs(head).stat(f"{directory}/{head}").uid == partner.ann
        assert make_directory(lab, joined.with_ticket, f"ann@{PARTNER.upper()}", head,
                              f"{directory}/k{head}") == partner.ann
    assert make_directory(lab, joined.with_ticket, "ann", head, f"{directory}/own") == joined.ids["ann"]
    with pytest.raises(PermissionError):
        lab.smb(lab.heads[0], user="PARTNER\\ann", password="wrong")
    assert f"trusted domain {PARTNER} has the ids" in lab.lernas(
        "user", "create", "clash", "--uid", partner.ann, "--password", PASSWORD, check=False).stderr


def test_a_trusted_domains_ticket_says_who_an_nfs_user_is(lab, joined, partner, client):
    lab.lernas("share", "set", "vault", "--nfs-security", "krb5p,sys")
    client.run(f"cp {joined.krb5_conf} /run")
    point = client.mount(f"{client.host}:/vault", "nfs", "vers=4.2,sec=krb5p")
    client.run(client.as_user(f"ann@{PARTNER.upper()}", f"touch {point}/file", 5021))
    assert lab.nfs(lab.heads[1], share="vault").stat("/file").uid == partner.ann


def test_a_trusted_domain_keeps_its_ids_when_the_cluster_leaves_and_joins(lab, directory, outside, partner):
    assert "those of trusted domain" in join(lab, outside, "--last-id", 2_100_000_000, check=False).stderr
    join(lab, outside)
    wait_until(lambda: ask(lab, "domain", "trusts"), "the trust is found without a login")
    wait_until(lambda: can_log_in(lab, "PARTNER\\ann"), "she logs in again")
    lab.smb(lab.heads[2], user="PARTNER\\ann", password=PASSWORD).write_file(f"{directory}/file", b"")
    assert lab.nfs(lab.heads[0]).stat(f"{directory}/file").uid == partner.ann
