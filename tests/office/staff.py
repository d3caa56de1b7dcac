"""The people of an office, and what its shares must let them do."""
from types import SimpleNamespace as Staff  # noqa: F401
from typing import NamedTuple

import pytest

PASSWORD = "Correct horse 9"


class Person(NamedTuple):
    name: str
    uid: int
    gids: list = []
    gid: int = 100
    home: str = None  # the name of its directory, if not its own

    @property
    def sid(self):
        return f"S-1-22-1-{self.uid}"

    def smb(self, lab, share, head=1):
        return lab.smb(lab.heads[head], user=self.name, password=PASSWORD, share=share)

    def nfs(self, lab, share, version=3, head=2):
        return lab.nfs(lab.heads[head], version, share=share, uid=self.uid, gid=self.gid)

    def clients(self, lab, share):
        return self.smb(lab, share), self.nfs(lab, share, 3), self.nfs(lab, share, 4, head=0)

    def on_fuse(self, lab, head, script, *arguments):
        groups = f"--groups={','.join(map(str, self.gids))}" if self.gids else "--clear-groups"
        return lab.run(head, "setpriv", f"--reuid={self.uid}", f"--regid={self.gid}", groups,
                       "sh", "-c", script, "sh", *arguments, check=False)


def denied():
    return pytest.raises(PermissionError)


def names_in(client, path="/"):
    return sorted(set(client.listdir(path)) - {".", ".."})


def expect_shut_out(lab, share, person, path):
    for version in 3, 4:
        with denied():
            person.nfs(lab, share, version).read_file(path)
        with denied():
            person.nfs(lab, share, version).listdir("/")
    with denied():
        person.smb(lab, share).read_file(path)


def expect_a_team_share(lab, share, member, colleague, outsider):
    """Members work on each other's files, over every protocol."""
    for number, client in enumerate(member.clients(lab, share)):
        client.mkdir(f"/folder{number}", 0o755)
        client.write_file(f"/folder{number}/plan", b"a draft")
    for number, client in enumerate(reversed(colleague.clients(lab, share))):
        assert client.read_file(f"/folder{number}/plan") == b"a draft"
        client.write_file(f"/folder{number}/plan", b"the plan")
        client.rename(f"/folder{number}/plan", f"/folder{number}/final")
    expect_shut_out(lab, share, outsider, "/folder0/final")


def expect_a_share_for_reading(lab, share, writer, reader, outsider):
    writer.smb(lab, share).write_file("/ledger", b"all is well")
    for client in reader.clients(lab, share):
        assert client.read_file("/ledger") == b"all is well"
        for change in ("write_file", "/ledger", b"x"), ("write_file", "/new", b"x"), ("mkdir", "/new"), \
                ("unlink", "/ledger"), ("rename", "/ledger", "/other"):
            with denied():
                getattr(client, change[0])(*change[1:])
    assert writer.nfs(lab, share).read_file("/ledger") == b"all is well"
    expect_shut_out(lab, share, outsider, "/ledger")


def expect_a_drop_folder(lab, share, collector, first, second):
    first.smb(lab, share).write_file("/claim", b"a taxi")
    second.nfs(lab, share).write_file("/note", b"a lunch")
    for client in second.clients(lab, share):
        assert names_in(client) == ["note"]
        for attempt in client.read_file, client.unlink:
            with denied():
                attempt("/claim")
    for client in collector.clients(lab, share):
        assert names_in(client) == ["claim", "note"]
        assert (client.read_file("/claim"), client.read_file("/note")) == (b"a taxi", b"a lunch")
    collector.smb(lab, share).unlink("/note")


def expect_homes(lab, share, first, second):
    own = first.name.rpartition("\\")[2]
    first.smb(lab, own).write_file("/diary", b"private")
    assert names_in(second.smb(lab, second.name.rpartition("\\")[2], head=0)) == []
    assert first.smb(lab, own, head=0).read_file("/diary") == b"private"
    path = f"/{first.home or first.name}/diary"
    assert first.nfs(lab, share).read_file(path) == b"private"
    for client in second.clients(lab, share):
        with denied():
            client.read_file(path)
