"""Users and groups are the same on every head."""
import pytest

from appliance.asking import ask, refusal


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
                          (["x", "--groups", "root"], 'no group "root"')]:
        assert reason in refusal(lab, "user", "create", *words, "--password", "secret")
