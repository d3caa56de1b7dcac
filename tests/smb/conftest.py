import uuid

import pytest

from smb.windows import Windows


@pytest.fixture
def windows(lab):
    """windows(head, **options) connects a Windows, for the length of the test."""
    clients = []

    def connect(head, **options):
        clients.append(Windows(lab, head, **options))
        return clients[-1]
    yield connect
    for client in clients:
        client.disconnect()


@pytest.fixture
def pair(lab, windows):
    """Two clients, on different heads."""
    return windows(lab.heads[0]), windows(lab.heads[1])


@pytest.fixture
def nfs(lab):
    """An NFS client, as the same user, on the head that `pair` does not use."""
    return lab.nfs(lab.heads[2])


@pytest.fixture
def colleague(lab):
    """An NFS client on that head, as another user of the group `users`."""
    return lab.nfs(lab.heads[2], uid=5001)


@pytest.fixture
def new_share(lab):
    """new_share(options...) makes a share for the length of the test, and returns its name."""
    names = []

    def create(*options, name=None):
        names.append(name or f"smb-{uuid.uuid4().hex[:8]}")
        lab.lernas("share", "create", names[-1], *options)
        return names[-1]
    yield create
    for name in names:
        lab.lernas("share", "delete", name, "--yes")
