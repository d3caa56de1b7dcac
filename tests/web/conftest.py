import json
import uuid

import pytest

from appliance.conftest import admin, share  # noqa: F401
from harness.visitor import Visitor


@pytest.fixture
def stranger(lab):
    return Visitor(lab.netns, lab.heads[0].vip)


@pytest.fixture
def administrator(lab):
    return lab.administrator()


@pytest.fixture
def name():
    return "web" + uuid.uuid4().hex[:8]


@pytest.fixture
def make_account(lab, name):
    """Makes the account `name`, and returns its password."""
    def make(*options):
        password = uuid.uuid4().hex
        lab.lernas("account", "create", name, "--password", "-", *options, input=password)
        return password
    yield make
    lab.lernas("account", "delete", name, check=False)


@pytest.fixture
def make_program(lab, name):
    """Makes the API token `name`, and returns a visitor that brings it."""
    def make(*options):
        token = json.loads(lab.lernas("token", "create", name, "--json", *options).stdout)["token"]
        return Visitor(lab.netns, lab.heads[0].vip, token)
    yield make
    lab.lernas("token", "delete", name, check=False)
