"""Three heads behave as one server, whatever each has cached."""
import errno
import itertools
import os
import random
import time

import pytest

from harness import PROTOCOLS, ROOT

MIB = 1 << 20
# Each protocol through a head of its own, so that every pair crosses both heads and protocols.
PAIRS = list(itertools.permutations(range(3), 2))


@pytest.fixture
def clients(lab):
    return [lab.client(protocol, head) for protocol, head in zip(PROTOCOLS, lab.heads)]


@pytest.fixture(params=PAIRS, ids=lambda pair: f"{PROTOCOLS[pair[0]]}-to-{PROTOCOLS[pair[1]]}")
def pair(request, lab):
    return [lab.client(PROTOCOLS[i], lab.heads[i]) for i in request.param]


def test_data_and_size_show_at_once_through_files_that_stay_open(pair, directory):
    writer, reader = pair
    path, expected, chance = f"{directory}/file", bytearray(), random.Random(1)
    written = writer.open(path, os.O_CREAT | os.O_RDWR)
    read = reader.open(path, os.O_RDONLY)
    for step in range(30):
        offset = chance.randrange(len(expected) + 1)
        if step % 5 == 4:
            writer.ftruncate(written, offset)
            del expected[offset:]
        else:
            data = chance.randbytes(chance.randrange(1, 20000))
            writer.pwrite(written, data, offset)
            expected[offset:offset + len(data)] = data
        assert reader.stat(path).size == len(expected)
        assert reader.pread(read, MIB, 0) == expected
    writer.close(written)
    reader.close(read)


def test_names_show_at_once(pair, directory):
    changer, watcher = pair

    def assert_only(*names):
        assert watcher.listdir(directory) == list(names)
        for name in "a", "b":
            if name in names:
                watcher.stat(f"{directory}/{name}")
            else:
                pytest.raises(FileNotFoundError, watcher.stat, f"{directory}/{name}")

    for _ in range(3):
        assert_only()
        changer.write_file(f"{directory}/a", b"a")
        assert_only("a")
        changer.rename(f"{directory}/a", f"{directory}/b")
        assert_only("b")
        changer.mkdir(f"{directory}/a")
        assert_only("a", "b")
        changer.unlink(f"{directory}/b")
        changer.rmdir(f"{directory}/a")


def test_a_file_saved_by_rename_shows_at_once(pair, directory):
    editor, reader = pair
    for version in range(5):
        text = f"version {version}\n".encode() * 1000
        editor.write_file(f"{directory}/draft", text)
        editor.rename(f"{directory}/draft", f"{directory}/document")
        assert reader.read_file(f"{directory}/document") == text


def test_mode_owner_and_times_show_at_once(lab, directory):
    lab.unsquash_root()  # to give the file away
    changer, watchers = lab.nfs(lab.heads[0], **ROOT), [lab.nfs(head) for head in lab.heads[1:]]
    path = f"{directory}/file"
    file = changer.open(path, os.O_CREAT | os.O_RDWR)
    for step, mode in enumerate((0o600, 0o644, 0o400)):
        changer.chmod(path, mode)
        changer.chown(path, 1000 + step, 2000 + step)
        changer.pwrite(file, b"x", step)
        for watcher in watchers:
            seen = watcher.stat(path)
            assert (seen.mode & 0o7777, seen.uid, seen.gid) == (mode, 1000 + step, 2000 + step)
            assert seen == changer.stat(path)


def piece(number):
    return random.Random(number).randbytes(1000)


def write_pieces(files, path, numbers):
    with files.opened(path, os.O_RDWR) as file:
        for number in numbers:
            files.pwrite(file, piece(number), number * 1000)


def test_interleaved_unaligned_writes_from_three_heads_lose_nothing(lab, clients, directory):
    path, count = f"{directory}/file", 900
    clients[0].write_file(path, b"")
    for first, client in enumerate(clients):
        client.start(write_pieces, path, range(first, count, len(clients)))
    for client in clients:
        client.result()
    for client in clients:
        data = client.read_file(path)
        assert len(data) == count * 1000
        assert [number for number in range(count) if data[number * 1000:][:1000] != piece(number)] == []
    lab.check()


def create_exclusively(files, path, moment):
    time.sleep(max(0, moment - time.monotonic()))
    try:
        files.close(files.open(path, os.O_CREAT | os.O_EXCL | os.O_RDWR))
    except FileExistsError:
        return False
    return True


def test_an_exclusive_create_has_one_winner(clients, directory):
    for number in range(60):
        moment = time.monotonic() + 0.005
        for client in clients:
            client.start(create_exclusively, f"{directory}/{number}", moment)
        assert sum(client.result() for client in clients) == 1


RACE_OFFSET, RACE_BYTES = 1000, 60000


def write_uniformly(files, path, writes):
    with files.opened(path, os.O_RDWR) as file:
        for number in range(writes):
            files.pwrite(file, bytes([number % 255 + 1]) * RACE_BYTES, RACE_OFFSET)


def watch_uniformity(files, path):
    """Returns the values that were read."""
    seen = set()
    with files.opened(path, os.O_RDONLY) as file:
        while not files.stopping.value:
            data = files.pread(file, RACE_BYTES, RACE_OFFSET)
            assert data == data[:1] * RACE_BYTES, f"one read saw the writes {set(data)}"
            seen.add(data[0])
    return seen


@pytest.mark.parametrize("protocol", ["nfs3", "smb"])
def test_a_read_that_races_a_write_gets_all_of_it_or_none(lab, clients, directory, protocol):
    path = f"{directory}/file"
    writer = lab.client(protocol, lab.heads[0])
    writer.write_file(path, bytes(RACE_OFFSET + RACE_BYTES))
    for reader in clients:
        reader.start(watch_uniformity, path)
    writer.run(write_uniformly, path, 200)
    for reader in clients:
        assert len(reader.stop()) > 1, f"the {reader} never raced the writer"


def test_bulk_data_does_not_cross_the_metadata_server(lab, directory):
    server = lab.metadata_server()
    writer, reader = lab.others(server)
    data = os.urandom(48 * MIB)

    before = {head: lab.status(head)["counters"] for head in lab.heads}
    lab.nfs(writer).write_file(f"{directory}/file", data)
    assert lab.smb(reader).read_file(f"{directory}/file") == data
    after = {head: lab.status(head)["counters"] for head in lab.heads}

    def grew(head, *counters):
        return sum(after[head][counter] - before[head][counter] for counter in counters)

    assert lab.metadata_server() == server
    assert grew(writer, "data_bytes_written") >= len(data)
    assert grew(reader, "data_bytes_read") >= len(data)
    assert grew(server, "data_bytes_read", "data_bytes_written") < len(data) / 50
    assert 0 < grew(server, "peer_bytes_sent", "peer_bytes_received") < len(data) / 50


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_an_overlong_name_is_refused(lab, directory, protocol):
    client = lab.client(protocol, lab.heads[1])
    client.mkdir(f"{directory}/{'n' * 255}")
    with pytest.raises(OSError) as refusal:
        client.mkdir(f"{directory}/{'n' * 256}")
    # SMB has no status of its own for this: Windows, too, calls the name invalid.
    assert refusal.value.errno == (errno.EINVAL if protocol == "smb" else errno.ENAMETOOLONG)
    assert client.listdir(directory) == ["n" * 255]
