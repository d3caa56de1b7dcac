"""Undelete, as an administrator commands it."""
from appliance.asking import ask, refusal


def test_a_deleted_file_is_found_restored_with_its_mode_and_purged(admin, share):
    admin.lernas("undelete", "set", share, "--keep", "7d")
    assert {row["share"]: row["keep"] for row in ask(admin, "undelete", "shares")}[share] == 7 * 86400
    nfs, smb = admin.nfs("head1", share=share), admin.smb("head2", share=share)
    smb.write_file("/Budget.xls", b"figures")
    nfs.chmod("/Budget.xls", 0o640)
    nfs.write_file("/other", b"")
    smb.unlink("/Budget.xls")
    nfs.unlink("/other")

    found, = ask(admin, "undelete", "list", share, "--matching", "budget")
    assert (found["path"], found["bytes"], found["by"]) == ("Budget.xls", 7, admin.user)
    admin.lernas("undelete", "restore", share, found["id"], head="head3")
    assert nfs.read_file("/Budget.xls") == b"figures" and nfs.stat("/Budget.xls").mode & 0o777 == 0o640
    assert "no deleted file" in refusal(admin, "undelete", "restore", share, "ffffff-0000")

    assert "would be lost" in refusal(admin, "undelete", "purge", share)
    assert [row["path"] for row in ask(admin, "undelete", "list", share)] == ["other"]
    admin.lernas("undelete", "purge", share, "--yes")
    assert ask(admin, "undelete", "list", share) == []
