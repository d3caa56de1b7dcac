"""Two sites: one cluster as `home`, and a second cluster beside it as `far`."""
import json
import uuid

import pytest

from automation.described import Described
from harness.visitor import Visitor


def listed(lab, *words):
    return json.loads(lab.lernas(*words, "--json").stdout)


def described(lab):
    token = listed(lab, "token", "create", f"t{uuid.uuid4().hex[:8]}")["token"]
    return Described(Visitor(lab.netns, lab.heads[0].vip, token))


def events(lab):
    return "\n".join(row["event"] for row in listed(lab, "event", "list"))


def refusal(lab, *words):
    result = lab.lernas(*words, check=False)
    assert result.returncode != 0, result.stdout
    return result.stderr


@pytest.fixture(scope="module")
def sites(new_module_lab):
    """Paired. The first calls the second "far", and is called "lab" there."""
    home = new_module_lab(heads=3)
    far = new_module_lab(heads=2, beside=home.path)
    home.lernas("peer", "add", "far", "--token", listed(far, "peer", "token")["token"])
    return home, far


@pytest.fixture
def home(sites):
    yield sites[0]
    sites[0].disconnect_clients()
    sites[0].settle()


@pytest.fixture
def far(sites):
    yield sites[1]
    sites[1].disconnect_clients()
    sites[1].settle()


@pytest.fixture
def share(home):
    name = f"s{uuid.uuid4().hex[:8]}"
    home.lernas("share", "create", name)
    return name
