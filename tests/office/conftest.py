"""A small office on a real cluster's defaults."""
import json
import uuid

import pytest

from office.staff import PASSWORD, Person, Staff
from smb.windows import Windows

GROUPS = {"hanna": "hr", "henry": "hr", "fiona": "finance", "audrey": "auditors", "otto": "", "boss": "",
          "tape": ""}


@pytest.fixture(scope="package")
def staff(shared_lab):
    """boss is an administrator, and tape a backup operator."""
    lab = shared_lab
    before = lab.lernas("config", "export").stdout
    for group in filter(None, set(GROUPS.values())):
        lab.lernas("group", "create", group)
    for name, group in GROUPS.items():
        lab.lernas("user", "create", name, "--password", PASSWORD, "--groups", group)
    lab.lernas("cluster", "set", "--administrators", "boss", "--backup-operators", "tape")
    users, groups = (json.loads(lab.lernas(kind, "list", "--json").stdout) for kind in ("user", "group"))
    gids = {group["name"]: group["gid"] for group in groups}
    people = {user["name"]: Person(user["name"], user["uid"], [gids[name] for name in user["groups"]])
              for user in users if user["name"] in GROUPS}
    yield Staff(**people, gids=gids)
    lab.lernas("config", "import", "-", input=before)


@pytest.fixture
def windows(lab):
    """windows(person, share) connects a Windows, for the length of the test."""
    clients = []

    def connect(person, share=None, head=1, guid=None):
        clients.append(Windows(lab, lab.heads[head], share, person.name, PASSWORD, guid))
        return clients[-1]
    yield connect
    for client in clients:
        client.disconnect()


@pytest.fixture
def new_share(lab):
    """new_share(options...) makes a share for the length of the test, and returns its name."""
    prefix = f"office-{uuid.uuid4().hex[:6]}"
    count = 0

    def create(*options):
        nonlocal count
        count += 1
        lab.lernas("share", "create", f"{prefix}-{count}", *options)
        return f"{prefix}-{count}"
    yield create
    lab.disconnect_clients()
    for share in json.loads(lab.lernas("share", "list", "--json").stdout):
        if share["name"].startswith(prefix):
            lab.lernas("share", "delete", share["name"], "--yes")
