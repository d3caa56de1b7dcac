"""A client that watches a directory hears of changes through any head and protocol."""
from itertools import count, islice

import pytest

from harness import wait_until
from smb.parties import fuse_mount
from smb.windows import (ADDED, ATTRIBUTES, DIRECTORY, MODIFIED, NAMES, READ, REMOVED, RENAMED_FROM,
                         RENAMED_TO, SIZES, WRITE_TIMES)


@pytest.fixture
def watcher(lab, windows):
    return windows(lab.heads[0])


@pytest.fixture
def watch(watcher, directory):
    return watcher.open(directory, READ, options=DIRECTORY).watch


@pytest.mark.parametrize("head", [0, 1], ids=["same head", "another head"])
@pytest.mark.parametrize("protocol", ["nfs3", "nfs4", "smb"])
def test_each_change_to_a_name_is_told_once(lab, watcher, watch, directory, protocol, head):
    changes, client = watch(NAMES), lab.client(protocol, lab.heads[head])
    if protocol == "smb":
        # Samba's heads tell each other what is watched once a second.
        probes = count()
        wait_until(lambda: client.mkdir(f"{directory}/probe{next(probes)}") or watcher.has_news(), "heard")
        changes = (change for change in changes if not change[1].startswith("probe"))
    client.write_file(f"{directory}/old", b"data")
    client.rename(f"{directory}/old", f"{directory}/new")
    client.unlink(f"{directory}/new")
    client.mkdir(f"{directory}/end")
    assert list(islice(changes, 5)) == [(ADDED, "old"), (RENAMED_FROM, "old"), (RENAMED_TO, "new"),
                                        (REMOVED, "new"), (ADDED, "end")]


def test_a_change_through_fuse_is_told(lab, watch, directory):
    changes = watch(NAMES)
    with fuse_mount(lab, lab.heads[1]) as mount:
        open(f"{mount}{directory}/12:30", "w").close()
    assert next(changes) == (ADDED, "12\uf02230")


@pytest.mark.parametrize("subtree", [False, True])
def test_a_change_further_down_is_told_only_to_one_who_watches_the_subtree(nfs, watch, directory, subtree):
    nfs.mkdir(f"{directory}/a")
    nfs.mkdir(f"{directory}/a/b")
    changes = watch(NAMES, subtree)
    nfs.mkdir(f"{directory}/a/b/deep")
    nfs.mkdir(f"{directory}/near")
    assert next(changes) == (ADDED, "a/b/deep" if subtree else "near")


def test_a_write_is_told_to_one_who_asked_for_it(nfs, watch, directory):
    nfs.write_file(f"{directory}/file", b"data")
    changes = watch(SIZES | WRITE_TIMES | ATTRIBUTES)
    nfs.mkdir(f"{directory}/unasked")
    nfs.write_file(f"{directory}/file", b"more data")
    assert next(changes) == (MODIFIED, "file")
