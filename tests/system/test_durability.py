"""What was stored comes back, or an error does. These tests share a lab with small disks."""
import errno
import mmap
import os
import random

import pytest

from harness import REPOSITORY, wait_until
from harness.writers import Writers, everywhere

MIB = 1 << 20
BLOCK = 4096


def source_tree():
    """This project's own sources, and a few odd files: {path: contents, or None for a directory}."""
    tree = {"/tree": None, "/tree/empty directory": None, "/tree/empty file": b"",
            "/tree/Größe 大小.bin": random.Random(1).randbytes(5 * MIB + 1)}
    for top in "cluster", "docs":
        for path in REPOSITORY / top, *sorted((REPOSITORY / top).rglob("*")):
            tree[f"/tree/{path.relative_to(REPOSITORY)}"] = None if path.is_dir() else path.read_bytes()
    return tree


def copy_in(files, tree):
    for path, contents in tree.items():
        if contents is None:
            files.mkdir(path)
        else:
            files.write_file(path, contents)


def copy_out(files, path):
    if not files.stat(path).mode & 0o040000:
        return {path: files.read_file(path)}
    tree = {path: None}
    for name in files.listdir(path):
        tree |= copy_out(files, f"{path}/{name}")
    return tree


def assert_tree_is_whole(client):
    expected, found = source_tree(), client.start(copy_out, "/tree").result(timeout=600)
    assert sorted(found) == sorted(expected)
    assert [path for path in expected if found[path] != expected[path]] == []


@pytest.fixture(scope="module")
def lab_with_tree(new_module_lab):
    lab = new_module_lab(disk_size="512M")
    lab.nfs(lab.heads[0]).run(copy_in, source_tree())
    return lab


@pytest.fixture
def small_lab(lab_with_tree):
    yield lab_with_tree
    lab_with_tree.disconnect_clients()
    lab_with_tree.settle()


def test_a_tree_copied_in_over_nfs_comes_back_over_smb_through_another_head(small_lab):
    assert_tree_is_whole(small_lab.smb(small_lab.heads[1]))


def garble(disk, block):
    """Flips one bit in each copy of `block` on the disk. Returns how many there were."""
    copies = 0
    with open(disk, "r+b") as file, mmap.mmap(file.fileno(), 0) as image:
        at = -1
        while (at := image.find(block, at + 1)) >= 0:
            image[at + len(block) // 2] ^= 1
            copies += 1
        image.flush()
    return copies


def contents_of(name):
    return random.Random(name).randbytes(MIB)


DAMAGED_OFFSET = 100 * BLOCK
DAMAGED_DISKS = {"/first-copy-bad": [0], "/second-copy-bad": [1], "/both-copies-bad": [0, 1]}


@pytest.fixture(scope="module")
def restarted_lab(lab_with_tree):
    """Stopped and started again. While it was down, one block of each file in DAMAGED_DISKS went bad."""
    lab = lab_with_tree
    for path in DAMAGED_DISKS:
        lab.nfs(lab.heads[1]).write_file(path, contents_of(path))
    lab.down(keep=True)
    for path, disks in DAMAGED_DISKS.items():
        for disk in disks:
            assert garble(lab.disks[disk], contents_of(path)[DAMAGED_OFFSET:][:BLOCK]) == 1
    return lab.up()


def test_stopping_and_starting_the_lab_keeps_everything(restarted_lab):
    assert_tree_is_whole(restarted_lab.smb(restarted_lab.heads[2]))
    assert_tree_is_whole(restarted_lab.nfs(restarted_lab.heads[0], version=4))
    restarted_lab.check()


@pytest.mark.parametrize("path", ["/first-copy-bad", "/second-copy-bad"])
def test_a_bad_block_is_read_from_its_mirror(restarted_lab, path):
    for head in restarted_lab.heads:
        assert restarted_lab.nfs(head).read_file(path) == contents_of(path)


def test_a_block_with_no_good_copy_is_an_error_and_spoils_nothing_else(restarted_lab):
    lab, path = restarted_lab, "/both-copies-bad"
    contents, after = contents_of(path), DAMAGED_OFFSET + BLOCK
    nfs, smb = lab.nfs(lab.heads[0], version=4), lab.smb(lab.heads[1])
    file = nfs.open(path, os.O_RDWR)
    with pytest.raises(OSError) as failure:
        nfs.pread(file, BLOCK, DAMAGED_OFFSET)
    assert failure.value.errno == errno.EIO
    pytest.raises(OSError, smb.read_file, path)
    assert nfs.pread(file, DAMAGED_OFFSET, 0) == contents[:DAMAGED_OFFSET]
    assert nfs.pread(file, MIB, after) == contents[after:]
    nfs.close(file)

    rewriter = lab.nfs(lab.heads[2])
    file = rewriter.open(path, os.O_RDWR | os.O_SYNC)
    rewriter.pwrite(file, contents[DAMAGED_OFFSET:after], DAMAGED_OFFSET)
    assert smb.read_file(path) == contents


def write_until_refused(files, path, piece_bytes):
    """Returns how many pieces were accepted, and the errno. Closing must then succeed."""
    piece = contents_of(path)[:piece_bytes]
    with files.opened(path, os.O_CREAT | os.O_RDWR) as file:
        for count in range(100_000):
            try:
                files.pwrite(file, piece, count * piece_bytes)
            except OSError as error:
                return count, error.errno
    raise AssertionError("the filesystem never filled")


def assert_pieces(files, path, piece_bytes, count):
    with files.opened(path, os.O_RDONLY) as file:
        piece = contents_of(path)[:piece_bytes]
        assert all(files.pread(file, piece_bytes, number * piece_bytes) == piece for number in range(count))


def test_a_full_filesystem_answers_enospc_loses_nothing_and_recovers(small_lab):
    lab = small_lab
    smb, nfs3 = lab.smb(lab.heads[0]), lab.nfs(lab.heads[2])
    _, free_before = nfs3.statvfs()
    large, error = smb.run(write_until_refused, "/large", MIB)
    assert error == errno.ENOSPC and large * MIB > 0.8 * free_before
    small, error = lab.nfs(lab.heads[1], version=4).run(write_until_refused, "/small", 3000)
    assert error == errno.ENOSPC

    nfs3.run(assert_pieces, "/large", MIB, large)
    nfs3.run(assert_pieces, "/small", 3000, small)
    lab.check()

    nfs3.unlink("/large")
    nfs3.unlink("/small")
    wait_until(lambda: nfs3.statvfs()[1] > 0.9 * free_before, "the space is free again")
    nfs3.write_file("/again", bytes(32 * MIB))
    nfs3.unlink("/again")


def test_killing_all_heads_at_once_keeps_every_stable_write(small_lab):
    lab = small_lab
    lab.nfs(lab.heads[0]).mkdir("/writers")
    writers = Writers(lab, "/writers", everywhere(lab))
    lab.kill(*lab.heads)
    lab.start(*lab.heads)
    writers.stop()
    assert_tree_is_whole(lab.nfs(lab.heads[1]))
    lab.check()
