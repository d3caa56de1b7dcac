import pytest


@pytest.fixture
def admin(lab):
    """The shared lab, whose shares, users and addresses are put back after the test."""
    before = lab.lernas("config", "export").stdout
    yield lab
    lab.disconnect_clients()
    lab.settle()
    lab.lernas("config", "import", "-", input=before)
