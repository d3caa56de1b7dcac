"""Nobody keeps, or gains, access that they should not have."""
import os

import pytest

from appliance.asking import ask, fresh, refusal
from harness import wait_until


def is_admitted(lab, head, user, password):
    try:
        lab.smb(head, user, password).listdir("/")
    except OSError:
        return False
    return True


def id_of(lab, kind, name):
    return ask(lab, kind, "list", "--matching", name)[0][kind[0] + "id"]


def test_a_password_that_its_user_changes_holds_on_every_head_for_good(admin):
    user, new = fresh("ann"), "it's \"new\" $HOME \\n"
    admin.lernas("user", "create", user, "--password", "the old one")
    admin.run("client", "smbpasswd", "-s", "-r", admin.heads[1].vip, "-U", user,
              input=f"the old one\n{new}\n{new}\n")
    admin.lernas("group", "create", fresh("unrelated"))
    for head in admin.heads:
        assert is_admitted(admin, head, user, new) and not is_admitted(admin, head, user, "the old one")


def test_a_deleted_users_sessions_end_and_nobody_elses(admin, share):
    user = fresh("ann")
    admin.lernas("user", "create", user, "--password", "hers")
    clients = admin.smb("head2", user, "hers", share), admin.smb("head2", share=share)
    hers, his = (client.open(f"/{index}", os.O_CREAT | os.O_RDWR) for index, client in enumerate(clients))
    admin.lernas("user", "delete", user)

    def is_cut_off():
        try:
            clients[0].pwrite(hers, b"more", 0)
        except OSError:
            return True
    wait_until(is_cut_off, "she can write no more", timeout=10)
    clients[1].pwrite(his, b"more", 0)


@pytest.mark.parametrize("kind, options", [("user", ["--password", "his"]), ("group", [])])
def test_no_id_is_given_twice(admin, kind, options):
    first, second, third = (fresh(kind) for _ in range(3))
    admin.lernas(kind, "create", first, *options)
    next_free = id_of(admin, kind, first) + 1
    admin.lernas(kind, "create", second, f"--{kind[0]}id", next_free, *options)
    admin.lernas(kind, "delete", second)
    admin.lernas(kind, "create", third, *options)
    assert id_of(admin, kind, third) > next_free
    assert second in refusal(admin, kind, "create", fresh(kind), f"--{kind[0]}id", next_free, *options)


def test_the_id_of_an_imported_group_is_not_given_again(admin):
    first, imported, last = (fresh("group") for _ in range(3))
    admin.lernas("group", "create", first)
    text, gid = admin.lernas("config", "export").stdout, id_of(admin, "group", first) + 1
    admin.lernas("config", "import", "-", input=f"{text}\n[group {imported}]\ngid = {gid}\n")
    admin.lernas("config", "import", "-", input=text)
    admin.lernas("group", "create", last)
    assert id_of(admin, "group", last) > gid


@pytest.mark.parametrize("networks", ["192.0.2.7,0.0.0.0", "0.0.0.0", "192.0.2.010", "192.0.2.0/33"])
def test_networks_that_the_protocols_would_read_differently_are_refused(admin, share, networks):
    assert networks.split(",")[-1] in refusal(admin, "share", "set", share, "--networks", networks)


def test_an_imported_share_without_networks_gets_the_clusters_default(admin):
    name = fresh("imported")
    admin.lernas("cluster", "set", "--share-networks", "192.0.2.0/24")
    try:
        text = admin.lernas("config", "export").stdout
        admin.lernas("config", "import", "-", input=f"{text}[share {name}]\nfilesystem = main\n")
        assert ask(admin, "share", "list", "--matching", name)[0]["networks"] == ["192.0.2.0/24"]
    finally:
        admin.lernas("cluster", "set", "--share-networks", "")
