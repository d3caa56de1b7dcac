"""Security descriptors and privileges, as Windows has them."""
import os

import pytest
from samba.dcerpc import security
from samba.ndr import ndr_pack, ndr_unpack

from office.staff import denied
from smb.windows import (ALL, BACKUP_INTENT, CREATE, DIRECTORY, OPEN, READ, READ_CONTROL, SECURITY_INFO,
                         SYSTEM_SECURITY, WRITE, WRITE_DAC, WRITE_OWNER, normalised, refused)

FULL, CHANGE, READING = "0x001f01ff", "0x001301bf", "0x001200a9"
FORMER = "S-1-5-21-7-8-9"
EVERYTHING = ALL | SYSTEM_SECURITY

MIGRATED = [
    f"O:BAG:SYD:P(A;OICI;{FULL};;;SY)(A;OICI;{FULL};;;BA)(A;OICI;{CHANGE};;;AU)",
    f"O:{FORMER}-1104G:{FORMER}-513D:(D;;0x00010000;;;{FORMER}-1200)(A;OICIIO;{FULL};;;CO)"
    f"(A;CI;{READING};;;BU)(A;OINP;{CHANGE};;;{FORMER}-1104)(A;ID;{READING};;;S-1-15-2-1)"
    f"(A;OICI;{READING};;;CG)(A;;{READING};;;OW)"
    f"S:P(AU;OICISAFA;0x00010006;;;WD)(AU;FA;{FULL};;;{FORMER}-1200)",
    f"O:{FORMER}-500G:BUD:P",
]


@pytest.mark.parametrize("text", MIGRATED, ids=("well-known", "foreign", "empty"))
def test_a_descriptor_comes_back_as_it_was_set_through_another_head(staff, windows, directory, text):
    path = f"{directory}/folder"
    with windows(staff.boss).open(path, EVERYTHING, options=DIRECTORY | BACKUP_INTENT) as folder:
        folder.set_descriptor(text)
    with windows(staff.tape, head=2).open(path, READ | SYSTEM_SECURITY, disposition=OPEN,
                                          options=DIRECTORY | BACKUP_INTENT) as folder:
        assert folder.descriptor() == normalised(text)


def test_a_full_list_of_foreign_sids_fits_or_is_refused(staff, windows, directory):
    def entries(count):
        return "D:" + "".join(f"(A;;{READING};;;{FORMER}-{2000 + number})" for number in range(count))
    with windows(staff.hanna).open(f"{directory}/file", ALL) as file:
        file.set_descriptor(entries(1024))
        assert file.descriptor("D") == normalised(entries(1024))
        file.set_descriptor(f"O:{FORMER}-1G:{FORMER}-2D:(A;;{FULL};;;S-1-22-1-{staff.hanna.uid})")
        with refused("DISK_FULL"):
            file.set_descriptor(entries(1024))
        file.set_descriptor(entries(1023))


def test_a_null_dacl_stays_one_and_admits_all(lab, staff, windows, directory):
    absent = security.descriptor()
    absent.type |= security.SEC_DESC_DACL_PRESENT
    with windows(staff.hanna).open(f"{directory}/file", ALL) as file:
        file.set(SECURITY_INFO, 0, ndr_pack(absent), security.SECINFO_DACL)
        shown = ndr_unpack(security.descriptor, file.query(SECURITY_INFO, 0, security.SECINFO_DACL))
    assert shown.dacl is None and shown.type & security.SEC_DESC_DACL_PRESENT
    lab.nfs(lab.heads[0], uid=4001, gid=4001).write_file(f"{directory}/file", b"anyone")


def test_foreign_sids_and_audit_entries_are_inherited_and_outlive_a_chmod(lab, staff, windows, directory):
    audit = f"(AU;SA;0x00010000;;;{FORMER}-7)"
    boss = windows(staff.boss)
    with boss.open(f"{directory}/folder", EVERYTHING, options=DIRECTORY) as folder:
        folder.set_descriptor(f"D:(A;OICI;{FULL};;;AU)(A;OICI;{READING};;;{FORMER}-5)"
                              f"S:{audit.replace('SA', 'OISA')}")
    hanna = staff.hanna.nfs(lab, lab.share)
    hanna.write_file(f"{directory}/folder/file", b"")
    hanna.chmod(f"{directory}/folder/file", 0o755)
    with boss.open(f"{directory}/folder/file", READ_CONTROL | SYSTEM_SECURITY, disposition=OPEN) as file:
        assert f"{READING};;;{FORMER}-5)" in file.acl() and file.descriptor("S") == normalised(f"S:{audit}")


def test_an_administrator_takes_a_leavers_files_and_gives_them_to_another(lab, staff, windows, new_share):
    share = new_share("--writers", "@hr")
    leaver = staff.hanna.nfs(lab, share)
    leaver.mkdir("/own", 0o700)
    leaver.close(leaver.open("/own/notes", os.O_CREAT | os.O_WRONLY, 0o600))
    boss = windows(staff.boss, share)
    for access in READ, WRITE_DAC:
        with refused("ACCESS_DENIED"):
            boss.open("own/notes", access, disposition=OPEN)
    for path in "own/notes", "own":
        with boss.open(path, WRITE_OWNER, disposition=OPEN) as file:
            file.set_descriptor("O:BA")
        with boss.open(path, WRITE_DAC | WRITE_OWNER, disposition=OPEN) as file:
            file.set_descriptor(f"O:{staff.henry.sid}D:(A;;{FULL};;;{staff.henry.sid})(A;;{FULL};;;BA)")
    with refused("ACCESS_DENIED"):
        boss.open("own/notes", READ, disposition=OPEN)  # the gate binds administrators too
    heir = staff.henry.nfs(lab, share)
    heir.write_file("/own/notes", b"mine now")
    assert heir.stat("/own/notes").uid == staff.henry.uid
    with denied():
        leaver.read_file("/own/notes")


def test_others_hold_no_privilege(staff, windows, directory):
    with windows(staff.hanna).open(f"{directory}/file", ALL) as file:
        file.set_acl(f"D:P(A;;{FULL};;;{staff.hanna.sid})(A;;{FULL};;;BA)")
        before = file.descriptor("OGD")
        with refused("INVALID_OWNER"):
            file.set_descriptor(f"O:{staff.otto.sid}D:(A;;{FULL};;;WD)")
        assert file.descriptor("OGD") == before
    for person, access, options in ((staff.otto, READ, BACKUP_INTENT), (staff.otto, WRITE_OWNER, 0),
                                    (staff.tape, READ, 0), (staff.tape, WRITE_OWNER, 0)):
        with refused("ACCESS_DENIED"):
            windows(person).open(f"{directory}/file", access, disposition=OPEN, options=options)
    with refused("PRIVILEGE_NOT_HELD"):
        windows(staff.hanna).open(f"{directory}/file", READ | SYSTEM_SECURITY, disposition=OPEN)


def test_a_user_who_names_a_foreign_owner_is_still_charged_for_the_file(lab, staff, windows, directory):
    text = f"O:{FORMER}-1104D:(A;;{FULL};;;{staff.hanna.sid})"
    with windows(staff.hanna).open(f"{directory}/file", ALL) as file:
        file.set_descriptor(text)
        assert file.descriptor("OD") == normalised(text)
        assert lab.nfs(lab.heads[0]).stat(f"{directory}/file").uid == staff.hanna.uid
        file.set_descriptor(f"O:{staff.hanna.sid}")
        assert file.owner() == staff.hanna.sid


def test_a_backup_operator_moves_a_private_tree_with_all_that_windows_keeps(lab, staff, windows, new_share):
    """The steps of robocopy /B /COPYALL, into a share that hides files and does not list the user."""
    share, born = new_share("--writers", "@hr", "--hide-unreadable", "yes"), 125_000_000_000_000_000
    text = f"O:{staff.hanna.sid}G:{FORMER}-513D:P(A;;{FULL};;;{staff.hanna.sid})S:(AU;SA;0x00000006;;;WD)"
    tape = windows(staff.tape, share)
    for path, options in ("folder", DIRECTORY), ("folder/file", 0):
        with tape.open(path, EVERYTHING, disposition=CREATE, options=options | BACKUP_INTENT) as file:
            file.set_descriptor(text)
    for path, data in ("folder/file", b"data"), ("folder/file:Zone.Identifier", b"a stream"):
        with tape.open(path, WRITE, options=BACKUP_INTENT) as file:
            file.write(data)
    with tape.open("folder/file", WRITE, options=BACKUP_INTENT) as file:
        file.set_basic(born=born, modified=born + 10**7)

    with tape.open("folder", READ, disposition=OPEN, options=DIRECTORY | BACKUP_INTENT) as folder:
        assert "file" in folder.names()
    with tape.open("folder/file", READ | SYSTEM_SECURITY, disposition=OPEN, options=BACKUP_INTENT) as file:
        assert file.descriptor() == normalised(text)
        assert (file.read(), file.basic().born, file.basic().modified) == (b"data", born, born + 10**7)
    assert staff.hanna.smb(lab, share).read_file("/folder/file:Zone.Identifier") == b"a stream"
    with denied():
        staff.henry.nfs(lab, share).read_file("/folder/file")


def test_the_backup_recipe_carries_foreign_sids_there_and_back(lab, staff, windows, new_share):
    share = new_share()
    boss = windows(staff.boss, share)
    with boss.open("folder", EVERYTHING, options=DIRECTORY) as folder:
        folder.set_descriptor(MIGRATED[1])
    with lab.mounted("head1", share) as top:
        copy = lab.run("head1", "mktemp", "-d", "-p", lab.path).stdout.strip()
        lab.run("head1", "rsync", "-aHAX", "--numeric-ids", f"{top}/folder/", copy)
        lab.run("head1", "rsync", "-aHAX", "--numeric-ids", f"{copy}/", f"{top}/restored")
    with boss.open("restored", EVERYTHING, disposition=OPEN, options=DIRECTORY | BACKUP_INTENT) as folder:
        assert folder.descriptor() == normalised(MIGRATED[1])
