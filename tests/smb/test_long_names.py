"""Names of 255 characters in any script. NFS and FUSE know them by a short form."""
import re
import struct
from itertools import islice

import pytest

from appliance.asking import ask
from harness import REPOSITORY
from smb.windows import (ADDED, ALL, CREATE, DELETE, DELETE_ON_CLOSE, DIRECTORY, FILE_INFO, NAMES, OPEN, READ,
                         REMOVED, RENAMED_FROM, RENAMED_TO, refused, wide)

REPORT = ("Годовой отчёт " * 20)[:250] + ".docx"
FOLDER = "日本語" * 85


def listing(client, path):
    with client.open(path, READ, disposition=OPEN, options=DIRECTORY) as directory:
        return sorted(directory.names())


def write(client, path, data):
    with client.open(path) as file:
        file.write(data)


def read(client, path, **contexts):
    with client.open(path, READ, disposition=OPEN, **contexts) as file:
        return file.read()


def delete(client, path):
    client.open(path, DELETE, disposition=OPEN, options=DELETE_ON_CLOSE).close()


def test_a_name_of_255_characters_is_listed_exactly_and_nfs_can_open_and_delete_it(pair, nfs, directory):
    names = [REPORT, FOLDER, "é" * 255, "한" * 255, "😀" * 255, "x" * 255, "я" * 254 + "\uf025"]
    for name in names:
        write(pair[0], f"{directory}/{name}", name.encode())
        with refused("OBJECT_NAME_INVALID"):
            pair[0].open(f"{directory}/x{name}")
    assert listing(pair[1], directory) == sorted(names)
    for name in names:
        assert read(pair[1], f"{directory}/{name.swapcase()}") == name.encode()
    with refused("OBJECT_NAME_COLLISION"):
        pair[1].open(f"{directory}/{REPORT.upper()}", disposition=CREATE)
    entries = nfs.listdir(directory)
    assert any(re.fullmatch(r"Годовой отчёт Годовой .*~[A-Za-z]{32}\.docx", entry) for entry in entries)
    assert sorted(nfs.read_file(f"{directory}/{entry}").decode() for entry in entries) == sorted(names)
    for entry in entries:
        nfs.unlink(f"{directory}/{entry}")
    assert listing(pair[0], directory) == []


def test_a_long_name_can_be_renamed_linked_replaced_and_deleted(pair, directory):
    with pair[0].open(f"{directory}/short", ALL) as file:
        file.write(b"data")
        for name in FOLDER, "short", REPORT, REPORT[:-4] + "DOCX", REPORT.upper():
            file.rename(f"{directory}/{name}")
            assert listing(pair[1], directory) == [name]
        with refused("OBJECT_NAME_INVALID"):
            file.rename(f"{directory}/{FOLDER}x")
        link = wide(f"{directory}/{FOLDER}")
        file.set(FILE_INFO, 11, struct.pack("<16xI", len(link)) + link)
    assert listing(pair[1], directory) == [REPORT.upper(), FOLDER]
    with pair[1].open(f"{directory}/new", ALL) as file:
        file.write(b"new")
        with refused("OBJECT_NAME_COLLISION"):
            file.rename(f"{directory}/{FOLDER}")
        file.rename(f"{directory}/{FOLDER}", replace=True)
    assert [read(pair[0], f"{directory}/{name}") for name in (REPORT, FOLDER)] == [b"data", b"new"]
    delete(pair[0], f"{directory}/{REPORT}")
    assert listing(pair[1], directory) == [FOLDER]


def test_long_names_make_paths_and_streams(lab, pair, nfs, directory):
    path, stream = directory, "Поток" * 50
    for _ in range(8):
        path += f"/{FOLDER}"
        pair[0].open(path, READ, disposition=CREATE, options=DIRECTORY).close()
    write(pair[0], f"{path}/{REPORT}:{stream}", b"stream")
    assert read(pair[1], f"{path}/{REPORT.upper()}:{stream.upper()}") == b"stream"
    with pair[1].open(f"{path}/{REPORT}") as file:
        assert file.streams() == {stream: 6}
    nfs.symlink(nfs.listdir(directory)[0], f"{directory}/link")
    assert lab.smb(lab.heads[0]).listdir(f"{directory}/link") == [FOLDER]


def test_both_unicode_forms_of_a_long_name_can_be_made(pair, directory):
    names = [FOLDER[:100] + form for form in ("a\u0308", "\u00e4")]
    write(pair[0], f"{directory}/{names[0]}", b"from a Mac")
    assert read(pair[0], f"{directory}/{names[1]}") == b"from a Mac"
    pair[0].open(f"{directory}/{names[1]}", disposition=CREATE).close()
    assert listing(pair[1], directory) == names


def test_a_watcher_is_told_long_names_whichever_protocol_changes_them(lab, windows, nfs, directory):
    watcher, writer = windows(lab.heads[0]), windows(lab.heads[0])
    writer.open(f"{directory}/{FOLDER}", READ, options=DIRECTORY).close()
    path = f"{FOLDER}/{REPORT}"
    changes = watcher.open(directory, READ, options=DIRECTORY).watch(NAMES, subtree=True)
    write(writer, f"{directory}/{path}", b"data")
    assert next(changes) == (ADDED, path)
    assert listing(watcher, f"{directory}/{FOLDER}") == [REPORT]
    folder = f"{directory}/{nfs.listdir(directory)[0]}"
    entry = f"{folder}/{nfs.listdir(folder)[0]}"
    nfs.link(entry, f"{folder}/link")
    nfs.rename(entry, f"{folder}/plain")
    nfs.link(f"{folder}/link", entry)
    nfs.unlink(entry)
    assert list(islice(changes, 5)) == [(ADDED, f"{FOLDER}/link"), (RENAMED_FROM, path),
                                        (RENAMED_TO, f"{FOLDER}/plain"), (ADDED, path), (REMOVED, path)]


@pytest.fixture
def share(new_share):
    return new_share()


@pytest.fixture
def client(lab, windows, share):
    """Its share has FOLDER/REPORT, in the snapshot "before" too."""
    client = windows(lab.heads[1], share=share)
    client.open(FOLDER, READ, options=DIRECTORY).close()
    write(client, f"{FOLDER}/{REPORT}", b"data")
    write(client, f"{FOLDER}/{REPORT}:{FOLDER[1:]}", b"stream")
    lab.lernas("snapshot", "create", share, "before")
    return client


def test_long_names_come_back_from_snapshots_undelete_and_backups(lab, share, client):
    def lose():
        delete(client, path)
        delete(client, FOLDER)

    def assert_back():
        assert (listing(client, "/"), listing(client, FOLDER)) == ([FOLDER], [REPORT])
        with client.open(path) as file:
            assert (file.read(), file.streams()) == (b"data", {FOLDER[1:]: 6})
    path = f"{FOLDER}/{REPORT}"
    lab.lernas("undelete", "set", share, "--keep", "1d")
    lose()
    with client.open("/", READ, options=DIRECTORY) as root:
        assert read(client, path.upper(), TWrp=root.versions()[0]) == b"data"
    assert listing(client, f".snapshots/before/{FOLDER}") == [REPORT]
    assert path in [row["path"] for row in ask(lab, "snapshot", "diff", share, "before")]

    deleted, = ask(lab, "undelete", "list", share, "--matching", REPORT[-30:])
    assert deleted["path"] == path
    lab.lernas("undelete", "restore", share, deleted["id"])
    assert_back()

    lose()
    assert ask(lab, "snapshot", "restore", share, "before", path.upper().replace("/", "\\"))["path"] == path
    assert_back()

    manual = (REPOSITORY / "docs/admin/backup.md").read_text().replace("nightly", "before")
    (backup := lab.path / f"backup-{share}").mkdir()
    with lab.mounted("head1", share) as top:
        for program in "tar", "rsync":
            lose()
            for line in re.findall(rf"^    ({program} .*)", manual, re.MULTILINE):
                lab.run("head1", "sh", "-c", line.replace("/mnt/hr", top).replace("/backup", str(backup)))
            assert_back()


def test_a_file_is_restored_under_another_long_name_or_beside_itself(lab, share, client):
    restore = "snapshot", "restore", share, "before", f"{FOLDER}/{REPORT}"
    assert ask(lab, *restore, "--to", "Ω" * 255)["path"] == "Ω" * 255
    assert listing(client, "/") == ["Ω" * 255, FOLDER]
    assert "too long" in lab.lernas(*restore, "--to", "Ω" * 256, check=False).stderr
    assert read(client, ask(lab, *restore)["path"]) == b"data"


@pytest.mark.full
def test_a_long_name_outlives_its_head_and_the_metadata_server(lab, windows, directory):
    server = lab.metadata_server()
    windows(server).open(f"{directory}/{REPORT}")
    lab.kill(server)
    assert listing(windows(lab.others(server)[0]), directory) == [REPORT]
