"""The JSON API and the metrics."""
import re

import pytest


def test_the_api_answers_with_the_status_of_the_command_line(lab, make_program):
    ours, theirs = make_program().get("/api/status").json(), lab.status()
    assert ours.keys() == theirs.keys() and ours["addresses"] == theirs["addresses"]


def test_a_login_through_the_api_gives_a_token(lab, stranger):
    stranger.token = stranger.call("session start", name=lab.info["admin_user"],
                                   password=lab.info["admin_password"])["token"]
    assert stranger.get("/api/session/show").json()["account"] == lab.info["admin_user"]


def test_a_share_made_through_the_api_is_served_by_another_head(lab, name, make_program):
    program = make_program()
    program.call("share create", name=name)
    client = lab.nfs(lab.heads[1], share=name)
    client.write_file("/file", b"made through the API")
    assert client.read_file("/file") == b"made through the API"
    assert program.api("share delete", name=name).json()["field"] == "yes"
    program.call("share delete", name=name, yes=True)


def test_metrics_are_in_prometheus_format(lab, make_program):
    answer = make_program("--read-only").get("/metrics")
    samples = [line for line in answer.body.splitlines() if not line.startswith("#")]
    assert answer.headers["Content-Type"].startswith("text/plain; version=0.0.4")
    assert all(re.fullmatch(r'lernas_[a-z_]+(\{(,?[a-z]+="([^"\\]|\\.)+")+\})? \d+(\.\d+)?', line)
               for line in samples)
    assert {"lernas_quorate 1", *(f'lernas_head_up{{head="{head}"}} 1' for head in lab.heads)} <= set(samples)
    assert any(line.startswith('lernas_data_bytes_written_total{head="head3"}') for line in samples)


@pytest.mark.parametrize("body, content_type, status, cause", [
    (b'{"name": ', "application/json", 400, "line 1"),
    (b'["a"]', "application/json", 400, "object"),
    (b'{"name": "a", "colour": 1}', "application/json", 400, "colour"),
    (b'\xef\xbb\xbf{"name": "a", "gid": "many"}\r\n', "application/json; charset=utf-8", 400, "whole number"),
    (b'{"name": "a/b"}', "application/json", 409, "a/b"),
    (b"name=%ff", "application/x-www-form-urlencoded", 400, "UTF-8"),
    (b"name=a%00b", "application/x-www-form-urlencoded", 400, "UTF-8"),
    (b"name=a%4", "application/x-www-form-urlencoded", 400, "URL-encoded"),
    (b"<name/>", "text/xml", 415, "application/json"),
])
def test_a_bad_request_is_told_its_cause(make_program, body, content_type, status, cause):
    answer = make_program().request("POST", "/api/group/create", body, content_type)
    assert answer.status == status and cause in answer.json()["error"]


def test_an_operation_whose_result_is_a_text_answers_with_it(lab, make_program):
    assert make_program().call("config export") == lab.lernas("config", "export").stdout
