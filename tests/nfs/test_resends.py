"""A request that was done but not answered when its address moved."""
import pytest

from nfs.status import Status, refusal
from nfs.v3 import V3
from nfs.v4 import V4


def changes_of(client, file):
    """Each would fail if it were done twice."""
    changes = [lambda: client.mkdir("made"), lambda: client.link(file, "linked"),
               lambda: client.rename("old", "new"), lambda: client.remove("doomed")]
    if isinstance(client, V3):
        return changes + [lambda: client.rmdir("empty"), lambda: client.symlink("pointer", "new"),
                          lambda: client.create("guarded", guarded=True)]
    return changes + [lambda: client.remove("empty")]


def make_changes(lab, directory, client):
    """Returns each change with the message that carried it."""
    maker = V3(lab, lab.heads[0], directory)
    for name in "old", "doomed", "file":
        maker.create(name)
    maker.mkdir("empty")
    file = maker.lookup("file") if isinstance(client, V3) else client.open("file").handle
    sent = []
    for change in changes_of(client, file):
        change()
        sent.append((change, client.last_call))
    return sent


def move(lab):
    lab.lernas("address", "move", lab.heads[0].vip, lab.heads[1])


def expect_refusal(change):
    assert refusal(change) in ("EXIST", "NOENT")


@pytest.mark.parametrize("version", ["3", "4.0"])
def test_it_succeeds_when_it_is_sent_again_and_a_new_one_like_it_does_not(lab, directory, version):
    client = V3(lab, lab.heads[0], directory) if version == "3" else V4(lab, lab.heads[0], directory, minor=0)
    sent = make_changes(lab, directory, client)
    move(lab)
    client.reconnect()
    for change, _ in sent:
        expect_refusal(change)
    other = lab.nfs(lab.heads[2])
    other.write_file(f"{directory}/doomed", b"a new file of that name")
    assert [client.send(message).u32() for _, message in sent] == [0] * len(sent)
    assert other.read_file(f"{directory}/doomed") == b"a new file of that name"


def test_it_succeeds_however_many_servers_have_done_one_like_it(lab, directory):
    client = V3(lab, lab.heads[0], directory)
    client.create("file")
    for turn in range(1, 21):
        for _ in range(32):
            client.rename("file", "aside")
            client.rename("aside", "file")
        message = client.last_call
        lab.lernas("address", "move", lab.heads[0].vip, lab.heads[turn % 2])
        client.reconnect()
        assert client.send(message).u32() == 0, turn


def test_in_a_new_session_it_succeeds_once_and_only_if_it_was_still_awaited(lab, directory):
    client = V4(lab, lab.heads[0], directory)
    client.mkdir("answered")
    sent = make_changes(lab, directory, client)
    verifiers = iter((b"one that", b"another.", b"a third."))

    def create():
        client.open("exclusive", verifier=next(verifiers))

    create()
    sent.append((create, client.last_call))
    move(lab)
    client.reconnect()
    assert {client.send(message).u32() for _, message in sent} == {Status.BADSESSION}
    client.introduce()
    client.finish_reclaim()
    expect_refusal(lambda: client.mkdir("answered"))
    for change, _ in sent:
        change()
        expect_refusal(change)
    lab.check()
