"""A file's bytes: whole trees, holes, copies on the server, and caching."""
import filecmp
import random
import struct

import pytest

from smb.windows import CACHE_ALL, OVERWRITE, READ, SPARSE

SET_SPARSE, SET_ZERO_DATA, QUERY_ALLOCATED_RANGES = 0x900C4, 0x980C8, 0x940CF
MIB = 1 << 20


def smbclient(lab, head, script, protection):
    lab.run("client", "smbclient", f"//{head.vip}/{lab.share}", f"--user={lab.user}%{lab.password}",
            "--configfile=/dev/null", f"--client-protection={protection}", "-c", f"prompt; recurse; {script}")


def test_a_tree_sent_encrypted_through_one_head_comes_back_signed_through_another(lab, directory, tmp_path):
    sizes = {"empty": 0, "a/one": 1, "a/b c/page": 4097, "a/b c/ünïcode": 40_000, "large": 9 * MIB + 1}
    for name, size in sizes.items():
        (tmp_path / "sent" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "sent" / name).write_bytes(random.randbytes(size))
    (tmp_path / "back").mkdir()
    smbclient(lab, lab.heads[0], f"cd {directory}; lcd {tmp_path}/sent; mput *", "encrypt")
    smbclient(lab, lab.heads[1], f"cd {directory}; lcd {tmp_path}/back; mget *", "sign")
    assert filecmp.cmpfiles(tmp_path / "sent", tmp_path / "back", sizes, shallow=False)[0] == list(sizes)


def test_small_writes_that_are_in_flight_together_all_land(pair, nfs, directory):
    pieces = [random.randbytes(1000) for _ in range(64)]
    with pair[0].open(f"{directory}/file") as file:
        for message in [file.start_write(piece, 1000 * number) for number, piece in enumerate(pieces)]:
            pair[0].receive(message)
        assert nfs.read_file(f"{directory}/file") == b"".join(pieces)


def allocated(file, size):
    return list(struct.iter_unpack("<QQ", file.control(QUERY_ALLOCATED_RANGES, struct.pack("<QQ", 0, size))))


def test_fresh_data_is_never_a_hole_and_a_zeroed_range_is_one(pair, directory):
    far, piece = 1 << 40, b"d" * 65536
    with pair[0].open(f"{directory}/file") as writer:
        writer.control(SET_SPARSE)
        writer.write(piece)
        writer.write(piece, far)
        with pair[1].open(f"{directory}/file") as other:
            assert other.basic().attributes & SPARSE
            assert allocated(other, 2 * far) == [(0, len(piece)), (far, len(piece))]
            other.control(SET_ZERO_DATA, struct.pack("<QQ", 0, MIB))
        assert allocated(writer, 2 * far) == [(far, len(piece))]
        assert writer.read() == bytes(len(piece))


def test_a_copy_on_the_server_takes_what_nfs_has_just_written(pair, nfs, directory):
    data = random.randbytes(MIB + 1000)
    nfs.write_file(f"{directory}/source", data)
    with pair[0].open(f"{directory}/source") as source, pair[0].open(f"{directory}/copy") as copy:
        copy.copy_chunks(source, len(data))
    assert nfs.read_file(f"{directory}/copy") == data


def test_a_copy_on_the_server_takes_the_set_id_bits_off_its_target(pair, nfs, directory):
    for name in "source", "program":
        nfs.write_file(f"{directory}/{name}", random.randbytes(8192))
    nfs.chmod(f"{directory}/program", 0o6777)
    with pair[0].open(f"{directory}/source", READ) as source, pair[0].open(f"{directory}/program") as program:
        program.copy_chunks(source, 8192)
    assert nfs.stat(f"{directory}/program").mode & 0o7777 == 0o777


@pytest.mark.parametrize("lease", [None, CACHE_ALL])
@pytest.mark.parametrize("name", ["file", "file:stream"])
def test_an_overwrite_answers_that_the_file_is_empty(pair, directory, name, lease):
    with pair[0].open(f"{directory}/{name}") as old:
        old.write(b"x" * 5000)
    with pair[0].open(f"{directory}/{name}") as kept:
        assert kept.size_at_open == 5000
    with pair[0].open(f"{directory}/{name}", disposition=OVERWRITE, lease=lease) as emptied:
        assert emptied.size_at_open == 0


def test_zeroing_a_range_takes_the_set_id_bits_off(pair, nfs, directory):
    nfs.write_file(f"{directory}/program", b"x" * 8192)
    nfs.chmod(f"{directory}/program", 0o6777)
    with pair[0].open(f"{directory}/program") as program:
        program.control(SET_ZERO_DATA, struct.pack("<QQ", 0, 4096))
    assert nfs.read_file(f"{directory}/program") == bytes(4096) + b"x" * 4096
    assert nfs.stat(f"{directory}/program").mode & 0o7777 == 0o777


def test_a_copy_on_the_server_goes_to_and_from_a_stream(pair, nfs, directory):
    nfs.write_file(f"{directory}/source", b"data")
    for source, target in ("source", "between:stream"), ("between:stream", "copy"):
        with pair[0].open(f"{directory}/{source}", READ) as old, pair[0].open(f"{directory}/{target}") as new:
            new.copy_chunks(old, 4)
    assert nfs.read_file(f"{directory}/copy") == b"data"
