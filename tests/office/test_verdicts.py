"""For random ACLs, users and gates, SMB, NFS and FUSE give the verdict that Windows' rules do."""
import os
import random
import stat

import pytest

from smb.windows import ALL, BACKUP_INTENT, OPEN, READ_DATA, WRITE_DATA, Refusal

FILES = 25
BASICS = 0x120080  # to read attributes and the ACL
SEEDS = range(1, 13) if os.environ.get("LERNAS_TEST_FULL") else (1, 2)


def sids_of(person, staff):
    return {person.sid, "WD", "AU", "BU", "NU", "S-1-22-2-100", *(f"S-1-22-2-{gid}" for gid in person.gids),
            *["BA"] * (person is staff.boss), *["BO"] * (person is staff.tape)}


def by_acl(entries, owner, sids):
    allowed = decided = 0
    for kind, rights, sid in entries:
        if sid in sids or (sid == "OW" and owner in sids):
            allowed |= rights & ~decided if kind == "A" else 0
            decided |= rights
    return allowed


def may_open(attempt):
    try:
        attempt()
    except (PermissionError, Refusal) as error:
        assert isinstance(error, PermissionError) or str(error) == "ACCESS_DENIED"
        return False
    return True


def over_smb(client, name):
    return sum(right for right in (READ_DATA, WRITE_DATA)
               if may_open(lambda: client.open(name, right, disposition=OPEN).close()))


def over_nfs(client, name):
    return sum(right for right, flags in ((READ_DATA, os.O_RDONLY), (WRITE_DATA, os.O_WRONLY))
               if may_open(lambda: client.close(client.open(f"/{name}", flags))))


def over_fuse(lab, person, top):
    script = f"""for n in $(seq 0 {FILES - 1}); do
        r=0; true <"$1/$n" && r=1; true >>"$1/$n" && r=$((r + 2)); echo $r; done"""
    return [int(word) for word in person.on_fuse(lab, "head1", script, top).stdout.split()]


def promised_by(status, person):
    """An owner may change the ACL, so its bits promise nothing that it could not take."""
    if status.st_uid == person.uid:
        return 0
    bits = status.st_mode >> 3 if status.st_gid in (person.gid, *person.gids) else status.st_mode
    return READ_DATA * bool(bits & stat.S_IROTH) | WRITE_DATA * bool(bits & stat.S_IWOTH)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_protocol_gives_one_verdict_and_the_mode_promises_no_more(lab, staff, windows, new_share, seed):
    chance = random.Random(seed)
    people = staff.hanna, staff.henry, staff.fiona, staff.audrey, staff.boss
    names = {person.name: person.sid for person in people} | {
        f"@{name}": f"S-1-22-2-{staff.gids[name]}" for name in ("hr", "finance", "auditors")}
    readers, writers = (chance.sample(sorted(names), 2) for _ in range(2))
    share = new_share(*("--readers", ",".join(readers), "--writers", ",".join(writers)) * (seed % 4 != 0))
    trustees = [*names.values(), "WD", "AU", "BU", "BA", "BO", "SY", "OW", "NU", "S-1-5-21-7-8-9-1000"]
    files = [(chance.choice([person.sid for person in people] + ["BA"]),
              [(chance.choice("AAD"), chance.choice((1, 6, 7)), chance.choice(trustees))
               for _ in range(chance.randrange(7))]) for _ in range(FILES)]
    tape = windows(staff.tape, share)
    for number, (owner, entries) in enumerate(files):
        acl = "".join(f"({kind};;{rights:#010x};;;{sid})" for kind, rights, sid in entries)
        with tape.open(str(number), ALL, options=BACKUP_INTENT) as file:
            file.set_descriptor(f"O:{owner}G:{names['@hr']}D:(A;;{BASICS:#010x};;;WD){acl}")

    seen = set()
    with lab.mounted("head1", share) as top:
        lab.run("head1", "ls", top)
        modes = lab.run("head1", "stat", "-c", "%f %u %g", *(f"{top}/{n}" for n in range(FILES))).stdout
        statuses = [os.stat_result((int(mode, 16), 0, 0, 0, int(uid), int(gid), 0, 0, 0, 0))
                    for mode, uid, gid in map(str.split, modes.splitlines())]
        for person in people:
            sids = sids_of(person, staff)
            gate = max([3 * (seed % 4 == 0)] + [rights for rights, listed in ((1, readers), (3, writers))
                                                for name in listed if names[name] in sids])
            by_files = [by_acl(entries, owner, sids) & 3 for owner, entries in files]
            expected = [rights & gate for rights in by_files]
            seen |= set(expected)
            assert over_fuse(lab, person, top) == expected, person
            for version in 3, 4:
                client = person.nfs(lab, share, version)
                assert [over_nfs(client, number) for number in range(FILES)] == expected, (person, version)
            if gate or person is staff.boss:
                client = windows(person, share)
                assert [over_smb(client, str(number)) for number in range(FILES)] == expected, person
            else:
                with pytest.raises(Exception, match="ACCESS_DENIED"):
                    windows(person, share)
            assert not any(promised_by(status, person) & ~rights
                           for status, rights in zip(statuses, by_files))
    assert len(seen) > 2
