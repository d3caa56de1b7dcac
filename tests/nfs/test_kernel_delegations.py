"""Linux's NFSv4 client, with delegations."""
import json

import pytest

from harness import wait_until
from nfs.kernel import Kernel, as_user

pytestmark = [pytest.mark.full, pytest.mark.delegations]


@pytest.fixture(scope="module")
def booted(shared_lab):
    with Kernel(shared_lab) as guest:
        yield guest


class Reader:
    """Has a file in a share with delegations, and reads it through the first head."""

    def __init__(self, lab, guest, share, version):
        self.lab, self.guest, self.share = lab, guest, share
        lab.lernas("share", "set", share, "--nfs-delegations", "yes")
        self.top = guest.mount_nfs(lab.heads[0], share, version)

    def run(self, script):
        return self.guest.run(as_user(f"cd {self.top}; {script}"))

    def delegated(self):
        locks = json.loads(self.lab.lernas("lock", "list", "--share", self.share, "--json").stdout)
        return [lock["path"].lstrip("/") for lock in locks if lock["kind"] == "delegation"]

    def take(self, name):
        self.lab.nfs(self.lab.heads[1], share=self.share).write_file(f"/{name}", b"first")
        wait_until(lambda: self.run(f"cat {name}") == "first" and name in self.delegated(), "it is delegated")

    def requests(self):
        return self.guest.run("grep -E '^\\s+(OPEN|OPEN_NOATTR|GETATTR|READ|CLOSE):' /proc/self/mountstats")


@pytest.fixture
def reader(lab, booted, share, request):
    yield Reader(lab, booted, share, getattr(request, "param", "4.2"))
    booted.run("umount --lazy --all --types nfs,nfs4")


def test_a_file_is_read_again_without_a_request(reader):
    reader.take("file")
    opens = [line for line in reader.requests().splitlines() if "GETATTR" not in line]
    assert reader.run("for _ in $(seq 50); do cat file; done") == "first" * 50
    assert [line for line in reader.requests().splitlines() if "GETATTR" not in line] == opens


@pytest.mark.parametrize("reader", ["4.1", "4.2"], indirect=True)
def test_a_change_through_any_head_or_protocol_is_seen_at_once(lab, reader, share):
    for head in lab.heads[:2]:
        for name, writer in (("nfs3", lab.nfs(head, 3, share)), ("nfs4", lab.nfs(head, 4, share)),
                             ("smb", lab.smb(head, share=share))):
            reader.take(name := f"{name}-{head}")
            wait_until(lambda: succeeds(writer.write_file, f"/{name}", b"again"), "the write is let in")
            assert reader.run(f"cat {name}") == "again"
        with lab.mounted(head, share) as top:
            for name, change, look, seen in (
                    ("written", "printf again >$0", "cat $0", "again"),
                    ("closed", "chmod 600 $0", "cat $0 >/dev/null; stat -c %a $0", "600\n"),
                    ("moved", "mv $0 $0.moved", "cat $0 2>/dev/null || cat $0.moved", "first"),
                    ("removed", "rm $0", "cat $0 2>/dev/null || printf gone", "gone"),
                    ("replaced", "printf other >new; mv new $0", "cat $0", "other")):
                reader.take(name := f"{name}-{head}")
                lab.run(head, "sh", "-ec", f"cd {top}; {change}", name)
                assert name not in reader.delegated()
                assert reader.run(look.replace("$0", name)) == seen
    lab.check()


def succeeds(call, *arguments):
    """Linux would wait where the server says so. The test clients give up."""
    try:
        call(*arguments)
    except OSError:
        return False
    return True


def test_its_own_client_writes_locks_and_removes_it(reader):
    for name, script, output in (("a", "printf ' more' >>a; cat a", "first more"),
                                 ("b", "exec 3<b; flock -s 3; touch -d 2001-01-01 b; date -r b +%Y",
                                  "2001\n"),
                                 ("c", "exec 3<c; rm c; cat <&3", "first")):
        reader.take(name)
        assert reader.run(script) == output
    first = reader.lab.heads[0]
    assert "Revoking" not in (reader.lab.path / f"{first}/log/ganesha-{first.vip}.log").read_text()


def test_a_lock_that_the_client_took_unasked_keeps_a_rival_out(lab, reader, share):
    reader.take("file")
    holder = reader.guest.start(as_user(
        f"exec 3<{reader.top}/file; flock -s 3; touch /tmp/held; until [ -e /tmp/done ]; do sleep 0.1; done"))
    reader.run("until [ -e /tmp/held ]; do sleep 0.1; done")
    rival = "import fcntl, sys; fcntl.lockf(open(sys.argv[1], 'r+'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    with lab.mounted(lab.heads[1], share) as top:
        refused = lab.run(lab.heads[1], "python3", "-c", rival, f"{top}/file", check=False)
        reader.run("touch /tmp/done")
        holder.result()
        assert "BlockingIOError" in refused.stderr
        lab.run(lab.heads[1], "python3", "-c", rival, f"{top}/file")


@pytest.mark.parametrize("is_open", [False, True])
def test_a_write_after_the_loss_of_its_head_is_seen_at_once(lab, reader, share, is_open):
    reader.take("file")
    reader.run("setsid sleep 100 <file >/dev/null 2>&1 &" if is_open else "true")
    with lab.mounted(lab.heads[1], share) as top:
        lab.kill(lab.heads[0])
        lab.run(lab.heads[1], "sh", "-c", f"printf again >{top}/file")
    assert reader.run("cat file") == "again"
