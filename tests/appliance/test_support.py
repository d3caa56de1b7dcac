"""The support bundle and the trace."""
import base64
import re
import sqlite3

from appliance.asking import ask, fresh


def test_a_bundle_has_the_state_and_the_logs_and_no_secret(admin, request):
    name, password = fresh("bundle"), fresh("password")
    token = ask(admin, "token", "create", name)["token"]
    request.addfinalizer(lambda: admin.lernas("token", "delete", name))
    admin.lernas("user", "create", name, "--password", password)
    admin.lernas("alert", "create", "chat", "--webhook", f"http://127.0.0.1:9/{password}")
    admin.lernas("alert", "create", "ops", "--mail", "ann@example.org", "--server", "127.0.0.1:9",
                 "--user", "ann", "--password", password)
    admin.lernas("alert", "test", "chat", check=False)
    invitation = ask(admin, "cluster", "token")["token"]
    with open(admin.path / "head1/log/lighttpd.log", "ab") as log:
        log.write(b"neither \xff\0 nor UTF-8\n")

    bundle = admin.lernas("support", "bundle", head="head1").stdout
    for part in ('"quorate": true', f"user create {name}", "[global]", "lernasd started", "neither ? nor"):
        assert part in bundle

    state = admin.path / "head1/state"
    key = (state / "cluster.key").read_bytes()
    stored = sqlite3.connect(f"file:{state}/config.db?immutable=1", uri=True).execute(
        "SELECT nt_hash FROM users UNION SELECT hash FROM accounts UNION SELECT hash FROM tokens"
        " UNION SELECT key FROM invitations").fetchall()
    secrets = [password, token, invitation, admin.password, admin.info["admin_password"], "PRIVATE KEY",
               key.hex(), base64.b64encode(key).decode(), *(row[0] for row in stored)]
    assert len(stored) >= 5 and [secret for secret in secrets if secret in bundle] == []


def test_a_trace_follows_a_request_from_head_to_head_until_it_is_stopped(lab, directory, request):
    server = lab.metadata_server()
    other = lab.others(server)[0]
    client = lab.nfs(other)

    def ids(head):
        return set(re.findall(rb"trace ([0-9a-f]{16})", (lab.path / f"{head}/log/lernasd.log").read_bytes()))

    request.addfinalizer(lambda: lab.lernas("trace", "stop"))
    lab.lernas("trace", "start")
    client.mkdir(f"{directory}/traced")
    assert lab.status()["trace"] and ids(server) & ids(other)
    lab.lernas("trace", "stop")
    before = ids(other)
    for number in range(20):
        client.mkdir(f"{directory}/untraced{number}")
    # A request that was under way may still have ended since.
    assert len(ids(other) - before) < 20
