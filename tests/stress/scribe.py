"""A client that keeps rewriting a few files of its own, and knows what each piece of them may hold."""
import hashlib
import os
import random
import time
from typing import NamedTuple

FILES, PIECES, PIECE_BYTES = 4, 24, 50_000
REST_SECONDS = 0.02
NOTE = "note"  # a small file that is replaced whole, by a rename


def contents(directory, place, version):
    """It says whose it is. Version 0 has never been written."""
    label = f"{directory} {place} version {version}\n".encode()
    size = 500 if place == NOTE else PIECE_BYTES
    return label + hashlib.shake_128(label).digest(size - len(label)) if version else b""


class Record(NamedTuple):
    directory: str
    possible: dict  # for each place, the acknowledged version, and any later ones that met an error
    errors: list
    repeats: list  # renames that were done, and then refused when they were sent again
    kind: str
    pauses: list  # from when to when nothing was acknowledged, if for over a second


def store(files, record, place, data):
    """Write-only, since through FUSE any other file is atomic only a page at a time."""
    path, offset = ("next", 0) if place == NOTE else (place[0], place[1] * PIECE_BYTES)
    with files.opened(f"{record.directory}/{path}", os.O_CREAT | os.O_WRONLY | os.O_SYNC) as file:
        files.pwrite(file, data, offset)
    if place == NOTE:
        replace_note(files, record, data)


def replace_note(files, record, data):
    """The last release, and format 1, keep no receipts by which to know a repeated request."""
    try:
        files.rename(f"{record.directory}/next", f"{record.directory}/{NOTE}")
    except FileNotFoundError:
        if record.kind != "nfs":
            raise
        assert load(files, f"{record.directory}/{NOTE}", 0) == data, "the rename failed, and was not done"
        record.repeats.append(time.strftime("%T"))


def load(files, path, offset):
    try:
        with files.opened(path, os.O_RDONLY) as file:
            return files.pread(file, PIECE_BYTES, offset)
    except FileNotFoundError:
        return None


def verify(files, record, place):
    path, offset = (NOTE, 0) if place == NOTE else (place[0], place[1] * PIECE_BYTES)
    data, versions = load(files, f"{record.directory}/{path}", offset), record.possible[place]
    # libsmbclient removes a rename's target first. An error in between leaves the data under its old name.
    if data is None and place == NOTE and record.kind == "smb" and len(versions) > 1:
        data = load(files, f"{record.directory}/next", 0)
    data = data or b""
    assert any((data if any(data) else b"") == contents(record.directory, place, version)
               for version in versions), (
        f"{record.directory} {place} should be of {versions}, but has {len(data)} bytes: {data[:80]}")


def verify_all(files, record):
    for place in record.possible:
        verify(files, record, place)


def scribble(files, directory, kind):
    record, dice = Record(directory, {}, [], [], kind, []), random.Random(directory)
    places = [(file, piece) for file in range(FILES) for piece in range(PIECES)] + [NOTE] * PIECES
    version, last = 0, time.monotonic()
    while not files.stopping.value:
        place, version = dice.choice(places), version + 1
        try:
            if place in record.possible:
                verify(files, record, place)
            record.possible.setdefault(place, [0]).append(version)
            store(files, record, place, contents(directory, place, version))
            record.possible[place] = [version]
            files.progress.value += 1
            if time.monotonic() > last + 1:
                record.pauses.append((last, time.monotonic()))
            last = time.monotonic()
        except OSError as error:
            record.errors.append(f"{time.strftime('%T')} {error}")
            time.sleep(0.5)
        time.sleep(REST_SECONDS)
    files.disconnect()
    return record
