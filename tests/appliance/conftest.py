import pytest

from appliance.asking import fresh


@pytest.fixture
def admin(lab):
    """The shared lab, whose shares, users and addresses are put back after the test."""
    before = lab.lernas("config", "export").stdout
    yield lab
    lab.disconnect_clients()
    lab.settle()
    lab.lernas("config", "import", "-", input=before)


@pytest.fixture
def share(admin):
    """The name of a new share, which goes after the test with all that it holds."""
    name = fresh("own")
    admin.lernas("share", "create", name)
    yield name
    admin.disconnect_clients()
    admin.settle()
    admin.lernas("share", "delete", name, "--yes")
