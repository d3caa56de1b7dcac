"""Users and groups are the same on every head."""
import os

import pytest

from appliance.asking import ask, fresh, names, refusal
from harness import wait_until


def log_in(lab, head, user, password, *options):
    """What Samba says to one attempt: "OK", or its status without NT_STATUS_."""
    result = lab.run("client", "smbclient", f"//{lab.head(head).vip}/{lab.share}", "-U", f"{user}%{password}",
                     *options, "-c", "exit", check=False)
    return result.stdout.rpartition("NT_STATUS_")[2].strip() if result.returncode else "OK"


def row_of(lab, user):
    return next(row for row in ask(lab, "user", "list", "--matching", user) if row["name"] == user)


def test_a_user_has_one_id_and_one_set_of_groups_everywhere(admin, directory):
    admin.lernas("group", "create", "lernas-staff", "--gid", 23000)
    admin.lernas("user", "create", "lernas-ann", "--uid", 23001, "--groups", "lernas-staff",
                 "--password", "-", input="pässword ☃\r\n")
    for head in admin.heads:
        assert admin.run(head, "id", "-G", "lernas-ann").stdout.split() == ["100", "23000"]

    owner = admin.nfs("head1", uid=5001)
    owner.mkdir(f"{directory}/staff")
    admin.nfs("head1", uid=5001, gid=23000).chown(f"{directory}/staff", 5001, 23000)
    owner.chmod(f"{directory}/staff", 0o770)
    admin.smb("head3", "lernas-ann", "pässword ☃").write_file(f"{directory}/staff/note", b"mine")
    assert owner.stat(f"{directory}/staff/note").uid == 23001
    with pytest.raises(PermissionError):
        admin.smb("head3").write_file(f"{directory}/staff/intruder", b"")


def test_an_old_password_and_a_deleted_user_are_refused_on_every_head(admin):
    admin.lernas("user", "create", "lernas-bob", "--password", "first secret")
    admin.lernas("user", "set", "lernas-bob", "--password", "second secret")
    with pytest.raises(OSError):
        admin.smb("head2", "lernas-bob", "first secret")
    admin.smb("head2", "lernas-bob", "second secret")
    uid = ask(admin, "user", "list")[-1]["uid"]

    admin.lernas("user", "delete", "lernas-bob")
    with pytest.raises(OSError):
        admin.smb("head3", "lernas-bob", "second secret")
    admin.lernas("user", "create", "lernas-cat", "--password", "third secret")
    assert ask(admin, "user", "list")[-1]["uid"] > uid
    assert "secret" not in admin.lernas("config", "history").stdout


def test_a_user_cannot_pass_for_one_of_the_system_s(lab):
    for words, reason in [(["root"], "operating system has a user"), (["x", "--uid", 0], "is from 1000"),
                          (["x:0:0"], "a name starts with a letter"), (["DEMO"], "only in case"),
                          (["José"], "from A to Z"), (["x", "--groups", "root"], 'no group "root"')]:
        assert reason in refusal(lab, "user", "create", *words, "--password", "secret")


def test_a_disabled_user_is_refused_over_both_protocols_until_she_is_enabled(admin, share):
    user = fresh("ann")
    admin.lernas("user", "create", user, "--password", "hers")
    clients = admin.smb("head2", user, "hers", share), admin.smb("head2", share=share)
    hers, his = (client.open(f"/{index}", os.O_CREAT | os.O_RDWR) for index, client in enumerate(clients))
    mounts = [admin.nfs("head3", version, share, uid=row_of(admin, user)["uid"]) for version in (3, 4)]
    admin.lernas("user", "set", user, "--disabled", "yes")

    with pytest.raises(OSError):
        clients[0].pwrite(hers, b"more", 0)
    for mount in mounts:
        with pytest.raises(PermissionError):
            mount.listdir("/")
    assert log_in(admin, "head1", user, "hers") == "ACCOUNT_DISABLED"
    assert row_of(admin, user)["state"] == "disabled"
    clients[1].pwrite(his, b"more", 0)
    assert admin.nfs("head3", share=share).read_file("/1") == b"more"

    admin.lernas("user", "set", user, "--disabled", "no")
    assert log_in(admin, "head1", user, "hers") == "OK" and mounts[0].listdir("/") == ["0", "1"]


def test_wrong_passwords_in_a_row_on_any_heads_lock_a_user_out(admin):
    user = fresh("a" * 26)
    admin.lernas("user", "create", user, "--password", "hers")
    admin.lernas("cluster", "set", "--lockout-attempts", 3, "--lockout-time", 0)
    session = admin.smb("head1", user, "hers")
    for head in "head1", "head2":
        assert [log_in(admin, head, user, word) for word in ("no", "no", "hers")] == [
            "LOGON_FAILURE", "LOGON_FAILURE", "OK"]

    log_in(admin, "head1", user, "no")
    log_in(admin, "head2", user.upper(), "no")
    log_in(admin, "head3", user, "no", "-W", "X" * 1000)
    for head in admin.heads:
        wait_until(lambda: ask(admin, "event", "list", "--matching", user, head=head), f"{head} tells it")
        assert log_in(admin, head, user, "hers") == "ACCOUNT_LOCKED_OUT"
    assert "from 198.18.0.2" in ask(admin, "event", "list", "--matching", user)[0]["event"]
    assert row_of(admin, user)["state"] == "locked" and session.stat("/")
    assert log_in(admin, "head1", admin.user, admin.password) == "OK"

    admin.lernas("user", "unlock", user)
    assert [log_in(admin, "head2", user, word) for word in ("no", "hers")] == ["LOGON_FAILURE", "OK"]


def test_a_lockout_ends_by_itself(admin):
    user = fresh("ann")
    admin.lernas("user", "create", user, "--password", "hers")
    admin.lernas("cluster", "set", "--lockout-attempts", 1, "--lockout-time", "1s")
    log_in(admin, "head2", user, "no")
    wait_until(lambda: len(ask(admin, "event", "list", "--matching", user)) == 2, "it has begun and ended")
    assert log_in(admin, "head1", user, "hers") == "OK"


def test_a_short_password_is_refused_whoever_sets_it(admin):
    def change(new):
        return admin.run("client", "smbpasswd", "-s", "-r", admin.heads[1].vip, "-U", user,
                         input=f"old\n{new}\n{new}\n", check=False).returncode == 0
    user = fresh("ann")
    admin.lernas("user", "create", user, "--password", "old")
    admin.lernas("cluster", "set", "--min-password-length", 10)
    assert "10 to 256" in refusal(admin, "user", "create", fresh("bob"), "--password", "é" * 9)
    assert "line 2" in refusal(admin, "user", "import", "-", input="name,password\nbob,123456789\n")
    assert not change("123456789") and log_in(admin, "head1", user, "old") == "OK"
    assert change("1234567890") and log_in(admin, "head1", user, "1234567890") == "OK"


@pytest.mark.parametrize("group", ["staff", "Comptabilité & Paie"])
def test_a_group_may_be_named_as_an_office_names_it(admin, directory, group):
    user, before = fresh("ann"), admin.run("head2", "sort", "/etc/group").stdout
    admin.lernas("group", "create", group)
    admin.lernas("user", "create", user, "--password", "hers", "--groups", group)
    gid = ask(admin, "group", "list", "--matching", group)[0]["gid"]
    assert admin.run("head2", "getent", "group", group).stdout.split(":")[2] == str(gid)
    owner = admin.nfs("head1", gid=gid)
    owner.chown(directory, owner.stat(directory).uid, gid)
    owner.chmod(directory, 0o770)
    admin.smb("head2", user, "hers").write_file(f"{directory}/note", b"ours")
    assert "changes nothing" in admin.lernas("config", "import", "-",
                                             input=admin.lernas("config", "export").stdout).stdout
    admin.lernas("user", "delete", user)
    admin.lernas("group", "delete", group)
    assert admin.run("head2", "sort", "/etc/group").stdout == before
    assert "operating system" in refusal(admin, "group", "create", "sudo")


def test_a_groups_name_is_the_same_with_its_accents_typed_apart(admin, share):
    whole, apart, user = "Comptabilit\u00e9", "Comptabilite\u0301", fresh("ann")
    admin.lernas("user", "import", "-", "--create-groups", input=f"name,password,groups\n{user}1,x,{apart}")
    assert "exists already" in refusal(admin, "group", "create", apart)
    admin.lernas("user", "import", "-", input=f"name,password,groups\n{user}2,x,{apart}")
    admin.lernas("user", "create", f"{user}3", "--password", "x", "--groups", apart)
    admin.lernas("user", "set", f"{user}1", "--groups", apart)
    assert [row["groups"] for row in ask(admin, "user", "list", "--matching", user)] == [[whole]] * 3
    admin.lernas("share", "set", share, "--writers", f"@{apart}")
    assert ask(admin, "share", "list", "--matching", share)[0]["writers"] == [f"@{whole}"]
    admin.lernas("quota", "set", share, "--group", apart, "--files", 9)
    assert whole in [row["group"] for row in ask(admin, "quota", "list", share)]
    assert share in admin.lernas("group", "delete", apart).stdout and whole not in names(admin, "group")


def test_thousands_of_users_are_imported_and_no_log_has_their_passwords(admin):
    prefix = fresh("u")
    admin.lernas("group", "create", "Human Resources")
    rows = "".join(f'{prefix}{number};"sec;ret{number}";"human resources, Ventes";;x\r\n'
                   for number in range(3000))
    sheet = f"\ufeffName;Password;Groups;UID;Mail\r\n{rows}{prefix};sec-ret;;41000;\r\n"
    said = admin.lernas("user", "import", "-", "--create-groups", input=sheet).stdout
    assert "3001 users and 1 group" in said and "mail" in said
    assert row_of(admin, f"{prefix}2999")["groups"] == ["Human Resources", "Ventes"]
    assert row_of(admin, prefix)["uid"] == 41000
    assert log_in(admin, "head3", f"{prefix}2999", "sec;ret2999") == "OK"
    records = [admin.lernas(*words).stdout for words in (("config", "history"), ("audit", "list"))]
    records += [log.read_text(errors="replace") for log in admin.path.rglob("*.log")]
    assert not any("sec;ret" in record for record in records)


def test_a_bad_row_is_refused_by_its_line_and_nothing_is_changed(admin):
    before = names(admin, "user"), admin.status()["generation"]
    for row, reason in [("bob,,", "a password has"), (",secret", "name is missing"),
                        ("ann,secret", "on line 2 too"), ("ANN,secret", "only in case"),
                        ("demo,secret", "exists already"), ("root,secret", "operating system"),
                        ("bob,secret,nobodys", "no group"), ("bob,secret,,42000", "belongs to"),
                        ("bob,secret,,secret", "a uid is"), ("b:b,secret", "a name starts")]:
        sheet = f"name,password,groups,uid\nann,x,,42000\n\n{row}\n"
        said = refusal(admin, "user", "import", "-", input=sheet)
        assert "line 4: " in said and reason in said and "secret" not in said
    assert (names(admin, "user"), admin.status()["generation"]) == before
