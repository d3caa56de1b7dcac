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
    """An NFS client, as root, on the head that `pair` does not use."""
    return lab.nfs(lab.heads[2])
