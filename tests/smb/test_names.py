"""Names: any case over SMB, exact over NFS, and never a way out of the share."""
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import SAMBA
from smb.windows import (ALL, CREATE, DELETE, DELETE_ON_CLOSE, DIRECTORY, OPEN, OPEN_OR_CREATE, READ,
                         READ_ATTRIBUTES, Refusal, refused)

ALTERNATE_NAME = 21  # a class of file information ([MS-FSCC] 2.4)


def test_a_name_is_found_in_any_case_in_every_script(pair, nfs, directory):
    nfs.mkdir(f"{directory}/Папка")
    for name in "Report.txt", "Ærø", "Σοφία", "Ёлка", "Հայերեն":
        nfs.write_file(f"{directory}/Папка/{name}", name.encode())
        with pair[0].open(f"{directory}/ПАПКА/{name.swapcase()}", READ, disposition=OPEN) as file:
            assert file.read() == name.encode()
        with pytest.raises(FileNotFoundError):
            nfs.stat(f"{directory}/Папка/{name.swapcase()}")


def test_of_two_names_that_differ_in_case_the_exact_one_is_opened(pair, nfs, directory):
    for name in "makefile", "Makefile":
        nfs.write_file(f"{directory}/{name}", name.encode())
    for name in "makefile", "Makefile":
        with pair[0].open(f"{directory}/{name}", READ, disposition=OPEN) as file:
            assert file.read() == name.encode()


def race(pair, paths, disposition):
    """For each client the id of the file that it got, or else the refusal."""
    def attempt(client, path):
        try:
            with client.open(path, disposition=disposition) as file:
                return file.file_id()
        except Refusal as refusal:
            return str(refusal)
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(attempt, pair, paths))


def test_two_heads_that_create_one_name_in_two_cases_have_one_winner(pair, nfs, directory):
    for number in range(20):
        results = race(pair, [f"{directory}/{number}a.txt", f"{directory}/{number}A.TXT"], CREATE)
        assert results.count("OBJECT_NAME_COLLISION") == 1, results
    assert len(nfs.listdir(directory)) == 20


def test_two_heads_that_open_or_create_one_name_in_two_cases_share_a_file(pair, directory):
    for number in range(20):
        first, second = race(pair, [f"{directory}/{number}a", f"{directory}/{number}A"], OPEN_OR_CREATE)
        assert first == second and isinstance(first, int)


def test_a_rename_can_change_only_the_case(pair, nfs, directory):
    with pair[0].open(f"{directory}/notes", ALL) as file:
        file.rename(f"{directory}/NOTES")
    assert nfs.listdir(directory) == ["NOTES"]


def test_a_rename_replaces_a_file_only_when_asked(pair, nfs, directory):
    with pair[1].open(f"{directory}/old") as file:
        file.write(b"old")
    with pair[0].open(f"{directory}/new", ALL) as file:
        file.write(b"new")
        with refused("OBJECT_NAME_COLLISION"):
            file.rename(f"{directory}/OLD")
        assert nfs.read_file(f"{directory}/old") == b"old"
        file.rename(f"{directory}/OLD", replace=True)
    assert [nfs.read_file(f"{directory}/{name}") for name in nfs.listdir(directory)] == [b"new"]


AWKWARD_NAMES = [os.fsdecode(name) for name in (
    b"a:b", b"a\xef\x80\xa2b", b"what?", b"star*", b"back\\slash", b'"<|>"', b"tab\t", b"dot",
    b"dot.", b"dot ", b"...", b"con", b"makefile", b"Makefile", b"caf\xe9", b"caf\xc9",
    b"\xed\xa0\x80", b"\xee\xbf\xa9", b"x" * 255, b"\xff" * 255, b":" * 255)]


def test_whatever_nfs_names_a_file_it_can_be_listed_opened_and_deleted(lab, nfs, directory):
    for name in AWKWARD_NAMES:
        nfs.write_file(f"{directory}/{name}", os.fsencode(name))
    client = lab.smb(lab.heads[0])
    shown = client.listdir(directory)
    contents = [os.fsdecode(client.read_file(f"{directory}/{name}")) for name in shown]
    assert sorted(contents) == sorted(AWKWARD_NAMES)
    for name in shown:
        client.unlink(f"{directory}/{name}")
    assert nfs.listdir(directory) == []


def test_the_substitutes_that_macs_and_linux_send_make_the_name_that_they_mean(pair, nfs, directory):
    pair[0].open(f"{directory}/12\uf02230", options=DIRECTORY).close()
    pair[0].open(f"{directory}/12\uf02230/why\uf025\uf029").close()
    assert nfs.listdir(f"{directory}/12:30") == ["why?."]
    nfs.symlink("12:30", f"{directory}/link")
    pair[1].open(f"{directory}/link/WHY\uf025\uf029", disposition=OPEN).close()
    with refused("OBJECT_NAME_INVALID"):
        pair[0].open(f"{directory}/.\uf029", READ)


def test_a_name_typed_with_a_dot_at_its_end_is_found_by_its_short_name(pair, nfs, directory):
    with pair[0].open(f"{directory}/x.") as file:
        short = file.query(1, ALTERNATE_NAME)[4:].decode("utf-16-le")
    with pair[1].open(f"{directory}/x.", disposition=OPEN) as file:
        assert file.query(1, ALTERNATE_NAME)[4:].decode("utf-16-le") == short
    assert nfs.listdir(directory) == ["x."]
    with refused("OBJECT_NAME_INVALID"):
        pair[0].open(f"{directory}/x*.")
    pair[1].open(f"{directory}/{short}", DELETE, disposition=OPEN, options=DELETE_ON_CLOSE).close()
    assert nfs.listdir(directory) == []


def test_a_name_is_found_in_another_unicode_form_yet_both_can_be_made(pair, nfs, directory):
    composed, decomposed = "\u00e4", "a\u0308"
    nfs.write_file(f"{directory}/{decomposed}", b"from a Mac")
    with pair[0].open(f"{directory}/{composed}") as file:
        assert file.read() == b"from a Mac"
    with pair[0].open(f"{directory}/{composed}", disposition=CREATE) as file:
        file.write(b"from Windows")
    assert [nfs.read_file(f"{directory}/{name}") for name in (decomposed, composed)] == [
        b"from a Mac", b"from Windows"]


def test_a_rename_leaves_alone_the_file_that_nfs_has_put_in_its_place(pair, nfs, directory):
    with pair[0].open(f"{directory}/file", ALL) as file:
        nfs.write_file(f"{directory}/new", b"saved")
        nfs.rename(f"{directory}/new", f"{directory}/file")
        with refused("OBJECT_NAME_NOT_FOUND"):
            file.rename(f"{directory}/elsewhere")
    assert nfs.listdir(directory) == ["file"]


def test_an_overlong_name_is_refused(pair, nfs, directory):
    with refused("OBJECT_NAME_INVALID"):
        pair[0].open(f"{directory}/{'é' * 256}")
    assert nfs.listdir(directory) == []


def test_a_symbolic_link_is_followed_inside_the_share(lab, nfs, directory):
    nfs.mkdir(f"{directory}/real")
    nfs.write_file(f"{directory}/real/file", b"contents")
    nfs.symlink("real", f"{directory}/to-directory")
    nfs.symlink("../to-directory/file", f"{directory}/real/to-file")
    client = lab.smb(lab.heads[0])
    assert client.read_file(f"{directory}/to-directory/file") == b"contents"
    assert client.read_file(f"{directory}/real/to-file") == b"contents"
    assert client.listdir(f"{directory}/to-directory") == ["file", "to-file"]


@pytest.mark.parametrize("target", ["/etc", "../../../../etc", "link"])
def test_a_symbolic_link_never_leads_out_of_the_share(pair, nfs, directory, target):
    nfs.symlink(target, f"{directory}/link")
    for path in "link", "link/passwd":
        with refused("OBJECT_(NAME|PATH)_NOT_FOUND"):
            pair[0].open(f"{directory}/{path}", READ, disposition=OPEN)


def test_delete_on_close_waits_for_the_last_handle_on_any_head(pair, nfs, directory):
    doomed = pair[0].open(f"{directory}/file", READ | DELETE, options=DELETE_ON_CLOSE)
    with pair[1].open(f"{directory}/file", READ):
        doomed.close()
        assert nfs.listdir(directory) == ["file"]
        with refused("DELETE_PENDING"):
            pair[0].open(f"{directory}/file", READ)
    assert nfs.listdir(directory) == []


def test_handles_outlive_a_removal_over_nfs(pair, nfs, directory):
    with pair[0].open(f"{directory}/file") as data, pair[0].open(f"{directory}/file", READ_ATTRIBUTES):
        data.write(b"still here")
        nfs.unlink(f"{directory}/file")
        assert data.read() == b"still here"


def create_empty(files, paths):
    for path in paths:
        files.close(files.open(path, os.O_CREAT | os.O_WRONLY))


@pytest.mark.parametrize("count", [150, pytest.param(50_000, marks=pytest.mark.full)])
def test_a_listing_gives_each_entry_once_while_they_are_deleted(pair, nfs, directory, count):
    names = [f"{number:05}" for number in range(count)]
    nfs.start(create_empty, [f"{directory}/{name}" for name in names]).result(timeout=1800)
    seen = []
    with pair[0].open(directory, READ, options=DIRECTORY) as listing:
        for name in listing.names(buffer_bytes=512):
            seen.append(name)
            nfs.unlink(f"{directory}/{name}")
    assert sorted(seen) == names
    assert nfs.listdir(directory) == []


def test_a_listing_that_is_under_way_does_not_show_what_has_gone(pair, nfs, directory):
    paths = [f"{directory}/{number}" for number in range(100)]
    nfs.run(create_empty, paths)
    with pair[0].open(directory, READ, options=DIRECTORY) as listing:
        names = listing.names(buffer_bytes=64)
        next(names)
        for path in paths:
            nfs.unlink(path)
        # From 4.19 on, Samba itself keeps the one entry for which its last answer had no room.
        assert len(list(names)) <= (SAMBA >= (4, 19))


def test_a_pending_delete_spares_the_file_that_nfs_has_put_in_its_place(pair, nfs, directory):
    doomed = pair[0].open(f"{directory}/file", READ | DELETE, options=DELETE_ON_CLOSE)
    nfs.write_file(f"{directory}/new", b"saved")
    nfs.rename(f"{directory}/new", f"{directory}/file")
    with refused("OBJECT_NAME_NOT_FOUND"):
        doomed.close()
    assert nfs.read_file(f"{directory}/file") == b"saved"


def test_an_empty_directory_can_be_deleted_by_one_who_may_not_list_it(pair, nfs, directory):
    nfs.mkdir(f"{directory}/private", 0o700)
    pair[0].open(f"{directory}/private", DELETE, disposition=OPEN, options=DELETE_ON_CLOSE).close()
    assert nfs.listdir(directory) == []


@pytest.mark.full
def test_a_new_name_among_200_000_costs_no_scan_and_has_one_winner(lab, windows, directory):
    server, count, makers = lab.metadata_server(), 200_000, 8
    paths = [f"{directory}/document-{number:06}.txt" for number in range(count)]
    for maker in [lab.nfs(server).start(create_empty, paths[first::makers]) for first in range(makers)]:
        maker.result(timeout=3600)
    heads = lab.others(server)
    pair = [windows(head) for head in heads]

    def received():
        return sum(lab.status(head)["counters"]["peer_bytes_received"] for head in heads)
    before = received()
    pair[0].open(f"{directory}/New Name", disposition=CREATE).close()
    pair[1].open(f"{directory}/DOCUMENT-123456.TXT", disposition=OPEN).close()
    results = race(pair, [f"{directory}/a.txt", f"{directory}/A.TXT"], CREATE)
    assert results.count("OBJECT_NAME_COLLISION") == 1
    # A scan would have brought every name from the metadata server.
    assert received() - before < count
