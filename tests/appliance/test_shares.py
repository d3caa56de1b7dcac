"""Shares and their options, as real clients meet them."""
import errno
import os
import signal

import pytest

from appliance.asking import ask, fresh, names, refusal
from harness import ROOT
from harness.writers import Writers, everywhere


def smbclient(lab, share, *options):
    return lab.run("client", "smbclient", f"//{lab.heads[1].vip}/{share}", "-U", f"{lab.user}%{lab.password}",
                   "-c", "ls", *options, check=False)


@pytest.mark.parametrize("prefix", ["plain", "l'été #1 & {{name}} $"])
def test_a_new_share_is_served_by_every_head_when_create_returns(admin, prefix):
    name = fresh(prefix)
    admin.lernas("share", "create", name, head="head2")
    admin.nfs("head3", share=name).write_file("/file", b"new")
    assert admin.nfs("head1", 4, share=name).read_file("/file") == b"new"
    assert admin.smb("head1", share=name).read_file("/file") == b"new"
    assert name in names(admin, "share", head="head3")
    assert "file" not in admin.nfs("head1").listdir("/")


def test_a_cluster_that_was_started_under_nohup_takes_up_a_share_without_restarting_ganesha(new_lab):
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        lab = new_lab()
    finally:
        signal.signal(signal.SIGHUP, before)
    lab.lernas("share", "create", "later")
    for head in lab.heads:
        assert "is stuck" not in (lab.path / head.name / "log/lernas-manager.log").read_text()


def test_a_bad_name_is_refused_with_the_reason_and_changes_nothing(lab):
    before = ask(lab, "config", "history")
    for name, reason in [("", "needs a name"), ("x" * 300, "too long"), ("global", "reserved"),
                         ("a/b", "slash"), ("a\nb", "control character"), ("DATA", "only in case"),
                         ("data", "exists already"), ("caf\udce9", "not valid UTF-8")]:
        assert reason in refusal(lab, "share", "create", name)
    assert ask(lab, "config", "history") == before


def test_deleting_needs_consent_and_leaves_nothing_to_a_namesake(admin):
    name = fresh("gone")
    admin.lernas("share", "create", name)
    admin.nfs("head1", share=name).write_file("/secret", b"old")
    assert "would be lost" in refusal(admin, "share", "delete", name)
    assert admin.smb("head2", share=name).read_file("/secret") == b"old"

    admin.lernas("share", "delete", name, "--yes")
    for connect in admin.nfs, admin.smb:
        with pytest.raises(OSError):
            connect("head2", share=name)
    admin.lernas("share", "create", name)
    assert admin.nfs("head3", share=name).listdir("/") == []


def test_changes_to_one_share_disconnect_no_client_of_another(admin, directory):
    holder = admin.smb("head1")
    file = holder.open(f"{directory}/open", os.O_CREAT | os.O_RDWR)
    writers = Writers(admin, directory, everywhere(admin))
    name = fresh("busy")
    for words in ("create", name), ("set", name, "--read-only"), ("delete", name, "--yes"):
        writers.await_progress(3)
        admin.lernas("share", *words)
    writers.await_progress(3)
    assert [error for outcome in writers.stop().values() for error in outcome.errors] == []
    holder.pwrite(file, b"still open", 0)


def test_a_share_made_read_only_refuses_clients_that_were_already_connected(admin):
    name = fresh("frozen")
    admin.lernas("share", "create", name)
    nfs, smb = admin.nfs("head1", share=name), admin.smb("head2", share=name)
    nfs.write_file("/file", b"kept")
    admin.lernas("share", "set", name, "--read-only", "yes")
    with pytest.raises(OSError) as refused:
        nfs.mkdir("/new")
    assert refused.value.errno == errno.EROFS
    with pytest.raises(OSError):
        smb.unlink("/file")
    assert admin.smb("head3", share=name).read_file("/file") == b"kept"


def test_a_share_admits_only_its_networks_and_protocols(admin):
    name = fresh("private")
    admin.lernas("share", "create", name, "--networks", "198.19.7.0/24,198.18.0.3")
    for connect in admin.nfs, admin.smb:
        with pytest.raises(OSError):
            connect("head1", share=name)
    admin.lernas("share", "set", name, "--networks", "198.18.0.2", "--nfs", "no")
    assert admin.smb("head1", share=name).listdir("/") == []
    with pytest.raises(OSError):
        admin.nfs("head1", share=name)


def test_root_is_squashed_unless_the_share_says_otherwise(admin, share):
    admin.nfs("head1", share=share).mkdir("/public", 0o777)
    root = admin.nfs("head1", share=share, **ROOT)
    root.mkdir("/public/made")
    assert root.stat("/public/made").uid in (65534, 2**32 - 2)
    with pytest.raises(PermissionError):
        root.mkdir("/made")
    admin.lernas("share", "set", share, "--root-squash", "no")
    root.mkdir("/made")
    assert root.stat("/made").uid == 0


def test_smb_encryption_and_signing_can_be_required(admin):
    name = fresh("sealed")
    assert smbclient(admin, admin.share, "--max-protocol=SMB2_02").returncode == 0
    admin.lernas("share", "create", name, "--smb-encryption", "--smb-signing")
    assert smbclient(admin, name).returncode == 0
    assert "ACCESS_DENIED" in smbclient(admin, name, "--max-protocol=SMB2_02").stdout
    settings = admin.run("head2", "testparm", "--suppress-prompt", "--parameter-name=server signing").stdout
    assert settings.strip() == "required"
