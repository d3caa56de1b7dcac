"""Room that large files have freed takes small ones, and the other way round."""
import errno
import itertools
import os

import pytest

from harness import wait_until

pytestmark = pytest.mark.full

MIB = 1 << 20
CHUNK_BYTES = 4 * MIB


def create_until_refused(files, prefix, size):
    """Returns how many were made. The next may be there too, and empty."""
    for count in itertools.count():
        try:
            files.write_file(f"/{prefix}{count}", bytes([count % 251 + 1]) * size)
        except OSError as error:
            assert error.errno == errno.ENOSPC
            return count


def remove_all(files):
    for name in files.listdir("/"):
        files.unlink(f"/{name}")


def largest_file(files):
    """In MiB."""
    with files.opened("/largest", os.O_CREAT | os.O_RDWR) as file, pytest.raises(OSError) as refusal:
        for count in itertools.count():
            files.pwrite(file, b"x" * MIB, count * MIB)
    assert refusal.value.errno == errno.ENOSPC
    files.unlink("/largest")
    return count


@pytest.fixture
def lab(new_lab):
    return new_lab(heads=1, disks=1, layout="stripe", disk_size="256M", wide_open=True)


def test_small_files_take_the_room_between_large_ones(lab):
    files = lab.nfs(lab.heads[0], version=4)
    _, empty = files.statvfs()
    large = int(0.95 * empty) // MIB
    for number in range(large):
        files.write_file(f"/large{number}", bytes([number % 251 + 1]) * MIB)
    for number in range(0, large, 2):
        files.unlink(f"/large{number}")

    small = create_until_refused(files, "small", 1000)

    _, free = files.statvfs()
    print(f"{large} large and {small} small files leave {free} of {empty} bytes")
    assert free < 2 * CHUNK_BYTES  # a chunk of metadata has two copies
    for number in range(1, large, 2):
        assert files.read_file(f"/large{number}") == bytes([number % 251 + 1]) * MIB
    lab.check()


def test_the_room_of_small_files_comes_back_for_a_large_one(lab):
    """libnfs tells ENOSPC only in version 4, and there lets its lease run out during the removals."""
    files, smb = lab.nfs(lab.heads[0]), lab.smb(lab.heads[0])
    _, empty = files.statvfs()
    before = smb.run(largest_file)
    small = create_until_refused(lab.nfs(lab.heads[0], version=4), "small", 1500)

    remove_all(files)

    wait_until(lambda: files.statvfs()[1] > 0.95 * empty, "the space is free again")
    after = smb.run(largest_file)
    print(f"{before} MiB fitted before {small} small files, and {after} after")
    assert after >= 0.98 * before
    lab.check()
