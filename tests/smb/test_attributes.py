"""What Windows keeps with a file beside its bytes is the same through every head."""
import struct

from smb.windows import (ARCHIVE, DIRECTORY, HIDDEN, OPEN, OVERWRITE, READ, READ_ATTRIBUTES, READ_ONLY,
                         VOLUME_INFO, WRITE, YEAR_1970, refused)

YEAR_1999 = YEAR_1970 + 915_148_800_123_456_7
YEAR_2100 = YEAR_1970 + 4_102_444_800_000_000_1


def test_attributes_times_and_id_follow_a_file_through_a_rename_and_to_another_head(pair, nfs, directory):
    with pair[0].open(f"{directory}/old") as file:
        assert file.basic().attributes == ARCHIVE
        file.write(b"data")
        file.set_basic(born=YEAR_1999, modified=YEAR_2100, attributes=HIDDEN)
        identifier = file.file_id()
    nfs.rename(f"{directory}/old", f"{directory}/new")
    with pair[1].open(f"{directory}/new", READ_ATTRIBUTES, disposition=OPEN) as file:
        basic = file.basic()
        assert (basic.born, basic.modified, basic.attributes) == (YEAR_1999, YEAR_2100, HIDDEN)
        assert file.file_id() == identifier == nfs.stat(f"{directory}/new").inode
    assert nfs.stat(f"{directory}/new").modified_ns == (YEAR_2100 - YEAR_1970) * 100


def test_a_write_moves_the_write_time_and_leaves_the_birth_time(pair, directory):
    with pair[0].open(f"{directory}/file") as file:
        file.set_basic(born=YEAR_1999, modified=YEAR_1999)
    with pair[1].open(f"{directory}/file") as file:
        file.write(b"data")
    with pair[0].open(f"{directory}/file", READ) as file:
        assert file.basic().born == YEAR_1999 < file.basic().modified


def test_a_read_only_file_cannot_be_written_through_another_head(pair, directory):
    pair[0].open(f"{directory}/file", attributes=READ_ONLY).close()
    with refused("ACCESS_DENIED"):
        pair[1].open(f"{directory}/file", WRITE)


def test_overwriting_a_private_file_leaves_it_private(pair, nfs, directory):
    pair[0].open(f"{directory}/file").close()
    nfs.chmod(f"{directory}/file", 0o600)
    pair[0].open(f"{directory}/file", disposition=OVERWRITE, attributes=HIDDEN).close()
    assert nfs.stat(f"{directory}/file").mode & 0o777 == 0o600


def test_the_size_of_the_share_is_the_one_that_nfs_reports(pair, nfs):
    with pair[0].open("/", READ, options=DIRECTORY) as root:
        total, free, _, sectors, sector_bytes = struct.unpack("<3QII", root.query(VOLUME_INFO, 7))
    assert total * sectors * sector_bytes == nfs.statvfs()[0]
    assert 0 < free < total
