"""One ACL, edited from Windows and enforced for both protocols."""
import os
from pathlib import Path

import pytest

from smb.windows import ALL, DIRECTORY, OPEN, READ, READ_CONTROL, WRITE, WRITE_DAC, normalised, refused

FULL, READING, WRITING = "0x001f01ff", "0x001200a9", "0x00000006"
FRIEND, STRANGER, NOBODY = 4001, 4002, 65534


def unix_user(uid):
    return f"S-1-22-1-{uid}"


def test_an_acl_from_windows_is_inherited_and_binds_nfs(lab, pair, directory):
    with pair[0].open(f"{directory}/team", ALL, options=DIRECTORY) as folder:
        owner = folder.owner()
        folder.set_acl(f"D:P(A;OICI;{FULL};;;{owner})(A;OICI;{READING};;;{unix_user(FRIEND)})")
    with pair[1].open(f"{directory}/team/plan", ALL) as file:
        file.write(b"the plan")
        assert f"{READING};;;{unix_user(FRIEND)})" in file.acl() and ";WD)" not in file.acl()
    friend, stranger = (lab.nfs(lab.heads[2], version=4, uid=uid, gid=uid) for uid in (FRIEND, STRANGER))
    assert friend.read_file(f"{directory}/team/plan") == b"the plan"
    with pytest.raises(PermissionError):
        friend.open(f"{directory}/team/plan", os.O_RDWR)
    with pytest.raises(PermissionError):
        stranger.read_file(f"{directory}/team/plan")


def test_an_acl_reads_back_the_same_through_another_head(pair, directory):
    with pair[0].open(f"{directory}/file", ALL) as file:
        acl = f"D:P(D;;{WRITING};;;{unix_user(STRANGER)})(A;;{FULL};;;{file.owner()})(A;;{READING};;;WD)"
        file.set_acl(acl)
        here = file.acl()
    with pair[1].open(f"{directory}/file", READ_CONTROL) as file:
        assert file.acl() == here == normalised(acl)


def test_a_denial_for_a_sid_that_has_no_id_is_kept(pair, directory):
    acl = f"D:(D;;{FULL};;;S-1-5-21-7-8-9-1234)(A;;{FULL};;;WD)"
    with pair[0].open(f"{directory}/file", ALL) as file:
        file.set_acl(acl)
        assert file.acl() == normalised(acl)


def test_mode_bits_set_over_nfs_bind_smb(pair, colleague, directory):
    path = f"{directory}/file"
    colleague.write_file(path, b"data")
    for mode, allowed, forbidden in [(0o666, READ | WRITE, WRITE_DAC), (0o644, READ, WRITE),
                                     (0o622, WRITE, READ)]:
        colleague.chmod(path, mode)
        pair[0].open(path, allowed, disposition=OPEN).close()
        with refused("ACCESS_DENIED"):
            pair[0].open(path, forbidden, disposition=OPEN)


def test_a_private_directory_hides_what_is_in_it(pair, colleague, directory):
    colleague.mkdir(f"{directory}/private", 0o700)
    colleague.write_file(f"{directory}/private/file", b"data")
    for path in "private", "private/file", "private/new":
        with refused("ACCESS_DENIED"):
            pair[0].open(f"{directory}/{path}", READ)


def test_a_wrong_password_and_a_guest_are_refused(lab):
    for user, password in (lab.user, "wrong"), ("guest", "guest"), ("nobody", lab.password):
        with pytest.raises(PermissionError):
            lab.smb(lab.heads[0], user=user, password=password)


def smbclient(lab, share, user, script, *options):
    """All that it says."""
    result = lab.run("client", "smbclient", f"//{lab.heads[0].vip}/{share}", "--configfile=/dev/null",
                     f"--user={user}", "-c", script, *options, check=False)
    return result.stdout + result.stderr


def test_smb1_is_refused_until_it_is_asked_for(lab, nfs, directory):
    def over_smb1(script):
        return smbclient(lab, lab.share, f"{lab.user}%{lab.password}", f"cd {directory}; {script}",
                         "--option=client min protocol=NT1", "--max-protocol=NT1")
    assert "negotiation" in over_smb1("ls")
    lab.lernas("cluster", "set", "--smb1", "yes")
    try:
        assert "scan.pdf" in over_smb1(f"put {__file__} new; rename new scan.pdf; ls")
    finally:
        lab.lernas("cluster", "set", "--smb1", "no")
    assert nfs.read_file(f"{directory}/scan.pdf") == Path(__file__).read_bytes()
    assert "negotiation" in over_smb1("ls")


def test_a_guest_is_nobody_and_gets_only_into_a_share_that_is_for_guests(lab, new_share):
    assert "ACCESS_DENIED" in smbclient(lab, lab.share, "%", "ls")
    share = new_share("--guest")
    nfs = lab.nfs(lab.heads[1], share=share)
    nfs.write_file("/private", b"secret")
    nfs.chmod("/private", 0o600)
    nfs.mkdir("/public", 0o777)
    for name, user in ("nameless", "%"), ("unknown", "visitor%anything"):
        assert "ACCESS_DENIED" in smbclient(lab, share, user, f"mkdir public/{name}; get private -")
        assert nfs.stat(f"/public/{name}").uid == NOBODY
        assert "ACCESS_DENIED" in smbclient(lab, share, user, f"mkdir {name}")
        assert "ACCESS_DENIED" in smbclient(lab, lab.share, user, "ls")
    assert "LOGON_FAILURE" in smbclient(lab, share, f"{lab.user}%wrong", "ls")
    lab.lernas("share", "set", share, "--guest", "no")
    assert "ACCESS_DENIED" in smbclient(lab, share, "%", "ls")


def test_a_share_that_requires_signing_refuses_a_request_that_is_not_signed(lab, windows, new_share):
    client = windows(lab.heads[1], share=new_share("--smb-signing"))
    client.open("signed").close()
    client.server._Session["SigningActivated"] = False
    with refused("ACCESS_DENIED"):
        client.open("unsigned")
