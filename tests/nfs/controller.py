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
PASSWORD = "pass %wörd 'of' \"all\" $1"

ISOLATED = """mount -t tmpfs run /run; mount -t tmpfs log /var/log; mount -t tmpfs lib /var/lib/samba
mount --bind /dev/null /etc/resolv.conf; hostname dc; exec "$@" """

KRB5_CONF = """[libdefaults]
default_realm = {realm}
dns_lookup_kdc = false
dns_canonicalize_hostname = false
rdns = false
[realms]
{realm} = {{
kdc = {address}
}}
"""


class Controller:
    def __init__(self, lab):
        self.lab = lab
        route, = json.loads(lab.run("client", "ip", "-json", "route", "get", lab.heads[0].vip).stdout)
        self.address = route["prefsrc"]
        self.process = None

    def isolated(self, *command):
        return self.lab.in_client("unshare", "--mount", "--uts", "--pid", "--fork", "--kill-child",
                                  "--mount-proc", "sh", "-ec", ISOLATED, "sh", *command)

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
        self.krb5_conf.write_text(KRB5_CONF.format(realm=REALM, address=self.address))
        self.conf.parent.mkdir()
        self.conf.touch()
        try:
            self.tool("domain", "provision", "--targetdir", self.path, "--realm", REALM, "--domain",
                      WORKGROUP,
                      "--host-ip", self.address, "--adminpass", PASSWORD, "--use-rfc2307",
                      "--option", "server services = rpc, ldap, cldap, kdc, winbindd, dns, s3fs",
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
        assert self.process.poll() is None, (self.path / "log").read_text()
        with self.lab.client_network(), socket.socket() as probe:
            return probe.connect_ex((self.address, port)) == 0

    def start(self):
        with open(self.path / "log", "a") as log:
            self.process = subprocess.Popen(
                self.isolated("samba", "--interactive", "--model=single", "--configfile", self.conf),
                stdin=subprocess.PIPE, stdout=log, stderr=log)
        wait_until(lambda: all(map(self.listens, (53, 88, 135, 389, 445))), "the controller listens",
                   timeout=120)

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.communicate()
            self.process = None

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

    def with_ticket(self, user, *command):
        """Runs a command on the client, logged in as `user`."""
        environment = {**os.environ, "KRB5_CONFIG": self.krb5_conf,
                       "KRB5CCNAME": self.path / f"{user}.tickets"}
        for words, text in ((["kinit", user], PASSWORD), (command, "")):
            done = subprocess.run(self.lab.in_client(*words), env=environment, input=text, timeout=120,
                                  capture_output=True, text=True)
            assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout
