"""/api/openapi.json is valid OpenAPI, and tells the truth."""
import json
import os
import re
from pathlib import Path

import jsonschema
import yaml

from appliance.asking import fresh
from automation.described import Described
from harness import wait_until

SCHEMA = Path("/usr/share/openapi-specification/schemas/v3.0/schema.yaml")
# They need the image, a domain or a peer, so a lab only refuses them.
NOT_IN_A_LAB = {"network list", "iscsi list", "iscsi show", "multipath list", "time list", "system list",
                "nvme list", "nvme show", "domain check", "peer shares"}


def routes(document):
    return {(method.upper(), path): route
            for path, item in document["paths"].items() for method, route in item.items()}


def test_the_document_passes_the_schema_of_openapi(api):
    jsonschema.Draft4Validator(yaml.safe_load(SCHEMA.read_text())).validate(api.document)
    # What that schema cannot say:
    for reference in set(re.findall(r'"\$ref": "([^"]*)"', json.dumps(api.document))):
        api.resolver.resolve(reference)
    ids = [route["operationId"] for route in routes(api.document).values()]
    assert len(ids) == len(set(ids))
    for route in routes(api.document).values():
        names = [each["name"] for each in route.get("parameters", [])]
        assert len(names) == len(set(names)), route["operationId"]


def test_the_document_has_every_operation_with_its_arguments(api):
    def arguments(route):
        if "requestBody" not in route:
            return {each["name"]: each["required"] for each in route["parameters"]}
        body = route["requestBody"]["content"]["application/json"]["schema"]
        return {name: name in body.get("required", []) for name in body["properties"]}

    listed = {(each["method"], each["path"]): {one["name"]: one["required"] for one in each["parameters"]}
              for each in api.visitor.get("/api").json()}
    described = {key: arguments(route) for key, route in routes(api.document).items() if key[1] != "/metrics"}
    assert described == listed


def test_the_document_needs_a_login_that_may_look(stranger, make_program):
    assert stranger.get("/api/openapi.json").status == 401
    assert make_program("--read-only").get("/api/openapi.json").status == 200


def test_an_answer_that_differs_from_the_document_is_noticed(api):
    group = {"$ref": "#/components/schemas/Group"}
    good = {"name": "a", "gid": 1, "members": []}
    assert api.faults(good, group) == []
    assert all(api.faults(bad, group)
               for bad in ({**good, "gid": "1"}, {**good, "gid": None}, {**good, "new": 1}, {}))


def fill(lab, api, share):
    """Makes changes, so that the lists have rows. Returns the arguments that some readings need."""
    client = lab.nfs("head1", share=share)
    client.mkdir("/dir")
    for file in "/dir/edited", "/deleted":
        client.write_file(file, b"old")
    group = fresh("g")
    api.call("undelete set", share=share, keep="1d")
    api.call("snapshot create", share=share, name="before")
    client.write_file("/dir/edited", b"newer")
    client.unlink("/deleted")
    api.call("group create", name=group)
    api.call("user create", name=fresh("u"), password="secret", groups=[group])
    api.call("export add", share=share, clients=["198.18.9.0/24"], read_only=True)
    api.call("client block", address="198.18.9.9")
    api.call("schedule create", name=fresh("s"), share=share, daily=3)
    api.call("alert create", name=fresh("a"), webhook="http://127.0.0.1:9/", level="bad")
    for subject in {}, {"each_user": True}, {"user": 1500}, {"path": "dir"}, {"each_subdirectory": True}:
        api.call("quota set", share=share, bytes="1G", **subject)
    job = api.call("share defragment", name=share)["id"]
    return {"file list": {"share": share, "since": "before", "within": "1d"}, "file show": {"share": share},
            "file find": {"text": "e", "share": share},
            "file versions": {"share": share, "path": "dir/edited"}, "file acl": {"share": share},
            "snapshot diff": {"share": share, "name": "before"}, "job wait": {"id": job},
            "volume layouts": {"volume": "pool"}}


def test_every_reading_answers_as_the_document_says(admin, api, share):
    needed = fill(admin, api, share)
    readings = [path[5:].replace("/", " ") for method, path in routes(api.document)
                if method == "GET" and path.startswith("/api/")]
    answers = {name: api.ask(name, **needed.get(name, {})) for name in readings}
    assert {name for name, (status, _) in answers.items() if status != 200} == NOT_IN_A_LAB
    # Rows in these need a fault, an archive, a domain or an update; or clients at work, as in the next test.
    # tests/sites holds the last four against the document.
    assert {name for name, (_, body) in answers.items() if body == []} <= {
        "damage list", "policy list", "domain list", "domain trusts", "update list",
        "lock list", "client list", "top", "peer list", "replica list", "access list", "burst list"}


def test_the_lists_of_clients_at_work_are_as_the_document_says(admin, api, share):
    client = admin.smb("head2", share=share)
    client.write_file("/busy", b"data")
    handle = client.open("/busy", os.O_RDONLY)

    def busiest():
        client.write_file("/other", b"data")
        return all([api.call("top", by=by) for by in ("client", "user", "share", "file")])

    wait_until(busiest, "top has rows")
    assert api.call("lock list", share=share) and api.call("client list")
    client.close(handle)


def test_changes_answer_as_the_document_says(admin, api, share, stranger):
    fill(admin, api, share)
    deleted = api.call("undelete list", share=share, sort="path", descending=True, limit=1)[0]
    assert api.call("undelete restore", share=share, id=deleted["id"])["changed"]
    assert api.call("snapshot restore", share=share, name="before", path="dir/edited")["changed"]
    assert api.call("file chown", share=share, path="dir", user=1500)["changed"]
    assert not api.call("file chown", share=share, path="dir", user=1500)["changed"]
    assert api.call("share delete", name=share, dry_run=True)["effects"]
    assert api.call("undelete set", share=share, keep=0)["changed"]
    assert not api.call("share defragment", name=share, wait=True)["failed"]
    assert not api.call("fs check", name="main")["changed"]
    assert not api.call("cluster set", time_zone=api.call("cluster set")["time_zone"])["changed"]
    assert not api.call("config import", file=api.call("config export"))["changed"]
    token = fresh("t")
    assert api.call("token create", name=token)["token"] and api.call("token delete", name=token)["changed"]
    stranger.token = api.call("session start", name=admin.info["admin_user"],
                              password=admin.info["admin_password"])["token"]
    assert Described(stranger).call("session show")["account"] == admin.info["admin_user"]
