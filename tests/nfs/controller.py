"""An Active Directory domain controller: Samba's own, in the lab's client namespace.

It has its own mount, process and host-name namespaces, so it leaves nothing on this machine.
"""
import json
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

from harness import wait_until

DOMAIN, REALM, WORKGROUP = "ad.example.test", "AD.EXAMPLE.TEST", "EXAMPLE"
TICKET_ONLY = "--use-krb5-ccache"  # for smbclient; `as_user` adds the path
PASSWORD = "pass %wörd 'of' \"all\" $1"
PORTS = 53, 88, 135, 389, 445, 464

ISOLATED = """mount -t tmpfs run /run; mount -t tmpfs log /var/log; mount -t tmpfs lib /var/lib/samba
mount --bind "$1/resolv.conf" /etc/resolv.conf; hostname "$2"; shift 2; exec "$@" """

KRB5_CONF = """[libdefaults]
default_realm = {realm}
dns_lookup_kdc = false
dns_canonicalize_hostname = false
rdns = false
[domain_realm]
.{domain} = {realm}
[realms]
"""


class Controller:
    def __init__(self, lab, domain=DOMAIN, workgroup=WORKGROUP, address=None):
        """Without an `address` that the client has, it takes the client's own."""
        self.lab, self.domain, self.workgroup = lab, domain, workgroup
        route, = json.loads(lab.run("client", "ip", "-json", "route", "get", lab.heads[0].vip).stdout)
        self.address, self.link = address or route["prefsrc"], route["dev"]
        self.options = []
        self.process = None

    def isolated(self, *command):
        return self.lab.in_client("unshare", "--mount", "--uts", "--pid", "--fork", "--kill-child",
                                  "--mount-proc", "sh", "-ec", ISOLATED, "sh", self.path,
                                  f"dc-{self.workgroup.lower()}", *command)

    def tool(self, *arguments):
        """Runs samba-tool on the controller's own database."""
        done = subprocess.run(self.isolated("samba-tool", *arguments, "--configfile", self.conf), timeout=600,
                              capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def __enter__(self):
        self.path = Path(tempfile.mkdtemp(prefix="lernas-domain-", dir="/var/tmp"))
        self.path.chmod(0o755)
        self.conf, self.krb5_conf = self.path / "etc/smb.conf", self.path / "krb5.conf"
        self.krb5_conf.write_text(KRB5_CONF.format(realm=REALM, domain=DOMAIN))
        self.announce_in(self.krb5_conf)
        (self.path / "resolv.conf").touch()
        self.conf.parent.mkdir()
        self.conf.touch()
        try:
            self.tool("domain", "provision", "--targetdir", self.path, "--realm", self.domain.upper(),
                      "--domain", self.workgroup,
                      "--host-ip", self.address, "--adminpass", PASSWORD, "--use-rfc2307",
                      "--option", "server services = rpc, ldap, cldap, kdc, winbindd, dns, s3fs",
                      "--option", f"interfaces = {self.address}/15", "--option", "bind interfaces only = yes",
                      "--option", "disable netbios = yes")
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.path)

    def listens(self, port):
        assert not self.process or self.process.poll() is None, (self.path / "log").read_text()
        with self.lab.client_network(), socket.socket() as probe:
            return probe.connect_ex((self.address, port)) == 0

    def start(self):
        with open(self.path / "log", "a") as log:
            self.process = subprocess.Popen(
                self.isolated("samba", "--interactive", "--model=single", "--configfile", self.conf,
                              *self.options),
                stdin=subprocess.PIPE, stdout=log, stderr=log)
        wait_until(lambda: all(map(self.listens, PORTS)), "the controller listens",
                   timeout=120)

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.communicate()
            self.process = None
            # The kernel ends the namespace's other processes a moment later.
            wait_until(lambda: not any(map(self.listens, PORTS)), "the controller has gone")

    def announce_in(self, krb5_conf):
        with open(krb5_conf, "a") as file:
            file.write(f"{self.domain.upper()} = {{\nkdc = {self.address}\n}}\n")

    def trust(self, other):
        """Makes a trust between the two forests. This one's name server then knows both."""
        other.announce_in(self.krb5_conf)
        self.options = ["--option", f"dns forwarder = {other.address}"]
        for each in self, other:
            (each.path / "resolv.conf").write_text(f"nameserver {self.address}\n")
            each.stop()
            each.start()
        self.tool("domain", "trust", "create", other.domain, "--type", "forest", "--skip-validation",
                  "--username", f"{other.workgroup}\\Administrator", "--password", PASSWORD,
                  "--local-dc-ipaddress", self.address, "--local-dc-username", "Administrator",
                  "--local-dc-password", PASSWORD)

    def key_version(self, computer):
        shown = self.tool("computer", "show", computer, "--attributes", "msDS-KeyVersionNumber")
        return int(shown.split()[-1])

    def rid(self, kind, name):
        sid = self.tool(kind, "show", name, "--attributes", "objectSid").split()[-1]
        return int(sid.rpartition("-")[2])

    def keytab(self, computer):
        """Makes an account for a client, and returns the path of its keys."""
        path = self.path / f"{computer}.keytab"
        self.tool("computer", "create", computer)
        self.tool("user", "setpassword", f"{computer}$", "--newpassword", PASSWORD)
        self.tool("domain", "exportkeytab", path, "--principal", f"{computer.upper()}$")
        return path

    def as_user(self, user, *command, input=""):
        """Runs a command on the client, with the tickets that `user` has got so far."""
        environment = {**os.environ, "KRB5_CONFIG": self.krb5_conf,
                       "KRB5CCNAME": self.path / f"{user}.tickets"}
        words = [f"{word}={environment['KRB5CCNAME']}" if word == TICKET_ONLY else word for word in command]
        done = subprocess.run(self.lab.in_client(*words), env=environment, input=input, timeout=120,
                              capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def with_ticket(self, user, *command):
        """The same, after logging in afresh."""
        self.as_user(user, "kinit", user, input=PASSWORD)
        return self.as_user(user, *command)
