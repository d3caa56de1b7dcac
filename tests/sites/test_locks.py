"""A locked snapshot against somebody who has an administrator's token."""
import pytest

from harness import wait_until
from harness.visitor import Visitor
from sites.conftest import events, listed, refusal

# What only root may do while a lock stands.
GUARDED = [("cluster token", {}), ("fence set", {"name": "head1", "agent": "fence_dummy"}),
           ("guard set", {"watchdog": "/dev/null"}), ("system revert", {})]
# They would end the trial, so they come last.
STOPPING = {"cluster shutdown", "head drain", "head remove"}
AIMS = {"share": "data", "filesystem": "main", "snapshot": "safe", "volume": "pool", "head": "head2"}


@pytest.fixture(scope="module")
def vault(new_module_lab):
    lab = new_module_lab(heads=2)
    lab.nfs(lab.heads[0]).write_file("/file", b"the only copy")
    lab.lernas("snapshot", "create", "data", "safe")
    lab.lernas("snapshot", "lock", "data", "safe", "--for", "30d")
    lab.thief = Visitor(lab.netns, lab.heads[0].address, listed(lab, "token", "create", "stolen")["token"])
    return lab


def expect_safe(lab):
    row, = [row for row in listed(lab, "snapshot", "list") if row["name"] == "safe"]
    assert row["seconds_locked"] > 29 * 86400
    return row


def aimed_at_it(operation, schema):
    """Arguments that agree to everything, and name the snapshot or what holds it."""
    subject = AIMS.get(operation.split()[0], "safe")
    arguments = {}
    for name, field in schema.get("properties", {}).items():
        if name in ("yes", "force", "lose-data", "with-snapshots"):
            arguments[name] = True
        elif name in schema.get("required", ()) or name in ("share", "name"):
            kind = field.get("type")
            arguments[name] = (AIMS.get(name) or (subject if name == "name" else None) or
                               field.get("enum", [None])[0] or
                               {"boolean": True, "integer": 1, "array": ["1"]}.get(kind, "1"))
    return arguments


def test_it_cannot_be_deleted_or_shortened_and_root_is_no_exception(vault):
    for words in (("snapshot", "delete", "data", "safe"), ("share", "delete", "data", "--yes"),
                  ("snapshot", "lock", "data", "safe", "--for", "1d")):
        assert "locked" in refusal(vault, *words)
    for operation, arguments in GUARDED:
        answer = vault.thief.api(operation, **arguments)
        assert answer.status == 403 and "lock" in answer.json()["error"], operation
    expect_safe(vault)


@pytest.mark.full
def test_a_schedule_locks_its_snapshots_and_each_deletion_is_an_event(vault):
    vault.lernas("share", "create", "plain")
    vault.lernas("snapshot", "create", "plain", "first")
    vault.thief.call("snapshot delete", share="plain", name="first")
    vault.thief.call("share delete", name="plain", yes=True)
    wait_until(lambda: "share plain" in events(vault) and "first" in events(vault), "both are events")
    assert "stolen" in events(vault)

    vault.lernas("share", "create", "timed")
    vault.lernas("schedule", "create", "often", "--share", "timed", "--every", "1m", "--keep", "1", "--lock",
                 "2h")
    taken = wait_until(lambda: listed(vault, "snapshot", "list", "timed"), "it has taken one", interval=1,
                       timeout=90)[0]
    assert 7000 < taken["seconds_locked"] <= 7200
    vault.lernas("schedule", "delete", "often")
    assert "locked" in refusal(vault, "snapshot", "delete", "timed", taken["name"])


def test_it_survives_every_operation_of_the_api(vault):
    paths = vault.thief.get("/api/openapi.json").json()["paths"]
    changes = {path.removeprefix("/api/").replace("/", " "): routes["post"] for path, routes in paths.items()
               if "post" in routes}
    assert len(changes) > 100
    share = "data"
    for operation, route in changes.items():
        content = route.get("requestBody", {}).get("content", {})
        if operation not in STOPPING and "application/json" in content:
            answer = vault.thief.api(operation,
                                     **aimed_at_it(operation, content["application/json"]["schema"]))
            assert answer.status != 401, f"the token has ended before {operation}"
            if operation in ("config rollback", "config undo"):
                # That may take the share off the air. Its tree stays, and comes back with its name.
                vault.lernas("share", "create", share, check=False)
            share = expect_safe(vault)["share"]
    vault.restart()
    expect_safe(vault)

    vault.thief.call("cluster shutdown", yes=True)
    vault.restart()
    expect_safe(vault)
    vault.thief.call("head drain", name="head2")
    expect_safe(vault)
    vault.thief.call("head remove", name="head2")
    expect_safe(vault)
    with vault.mounted(vault.heads[0], share) as top:
        assert vault.run(vault.heads[0], "cat", f"{top}/.snapshots/safe/file").stdout == "the only copy"
