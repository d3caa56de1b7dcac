"""A program tells refusals apart by their codes, over the API and on the command line."""
import json
import re

import pytest

from harness import REPOSITORY

REFUSALS = [
    ("share create", {"name": "data"}, 409, "exists"),
    ("share create", {"name": "DATA"}, 409, "conflict"),
    ("share create", {"name": "a/b"}, 409, "invalid"),
    ("share create", {"name": "a", "filesystem": "none"}, 409, "not_found"),
    ("share create", {"name": "a", "copies": 3}, 409, "conflict"),
    ("share create", {"name": "a", "readers": ["nobody-at-all"]}, 409, "not_found"),
    ("share rename", {"name": "data", "new_name": "a/b"}, 409, "invalid"),
    ("share set", {"name": "none"}, 409, "not_found"),
    ("share delete", {"name": "data"}, 409, "needs_consent"),
    ("user create", {"name": "demo", "password": "long enough"}, 409, "exists"),
    ("account create", {"name": "admin", "password": "long enough"}, 409, "exists"),
    ("account create", {"name": "other", "password": "short"}, 409, "invalid"),
    ("alert create", {"name": "nowhere"}, 409, "invalid"),
    ("client unblock", {"address": "198.18.7.7"}, 409, "not_found"),
    ("snapshot delete", {"share": "data", "name": "none"}, 409, "not_found"),
    ("quota set", {"share": "data", "path": "none", "bytes": 1 << 20}, 409, "not_found"),
    ("quota set", {"share": "data", "bytes": 1 << 20, "soft_bytes": 1 << 30}, 409, "invalid"),
    ("quota set", {"share": "data"}, 400, "invalid"),
    ("head remove", {"name": "head2"}, 409, "conflict"),
    ("config import", {"file": "[cluster]\n[share a]\nfilesystem = none\n"}, 409, "invalid"),
    ("config undo", {"generation": 999999}, 409, "not_found"),
    ("system restart", {}, 409, "unsupported"),
]


def test_each_refusal_has_the_code_of_its_cause(api):
    told = [(operation, arguments, *api.refusal(operation, **arguments))
            for operation, arguments, _, _ in REFUSALS]
    assert told == REFUSALS


def test_a_filesystem_tells_what_exists_already(api, share):
    api.call("snapshot create", share=share, name="twice")
    assert api.refusal("snapshot create", share=share, name="twice") == (409, "exists")


def test_a_mistyped_route_is_not_taken_for_a_missing_thing(api):
    answer = api.visitor.api("share erase", name="data")
    assert (answer.status, answer.json()["code"]) == (404, "invalid")


def test_a_missing_login_differs_from_a_missing_right(stranger, make_program):
    answers = [visitor.api("group create", name="a") for visitor in (stranger, make_program("--read-only"))]
    assert [(answer.status, answer.json()["code"]) for answer in answers] == [(401, "unauthenticated"),
                                                                              (403, "forbidden")]


@pytest.mark.parametrize("words, status, code", [
    (("share", "create", "data"), 1, "exists"),
    (("share", "delete", "data"), 1, "needs_consent"),
    (("share", "list", "--sort", "colour"), 2, "invalid")])
def test_the_command_line_gives_the_same_codes(lab, words, status, code):
    result = lab.lernas(*words, "--json", check=False)
    assert (result.returncode, json.loads(result.stdout)["code"]) == (status, code)


def test_a_head_without_a_quorum_says_so_and_exports_what_it_has(admin):
    admin.cut("head3")
    admin.lernas("group", "create", "lernas-majority")
    # Not even "it was so already": this head cannot know.
    result = admin.lernas("share", "set", "data", "--nfs", "yes", "--json", head="head3", check=False)
    assert json.loads(result.stdout)["code"] == "no_quorum"
    export = admin.lernas("config", "export", head="head3")
    assert "[share data]" in export.stdout and "remove_others" not in export.stdout
    assert export.stdout.startswith("# Warning: ") and "lacks quotas" in export.stderr


def test_the_manual_explains_every_code(api):
    manual = (REPOSITORY / "docs/programming/api.md").read_text()
    codes = api.document["components"]["schemas"]["Refusal"]["properties"]["code"]["enum"]
    assert set(codes) <= set(re.findall(r"^\| `(\w+)` \|", manual, re.M))
