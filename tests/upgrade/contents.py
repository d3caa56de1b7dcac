"""A share that is changed in many ways, and what it and each of its snapshots must then hold."""
import hashlib
import itertools
import os
import random
import time

from appliance.asking import ask

SMALL_SIZES = 0, 1, 100, 700, 2000, 4096, 9000, 40_000
REST_SECONDS = 0.05


def digest(data):
    return hashlib.sha256(data).hexdigest()


def make_folder(files, folder, contents):
    files.mkdir(folder)
    for path, data in contents.items():
        files.write_file(path, data)


def remove_files(files, paths):
    for path in paths:
        files.unlink(path)


def overwrite(files, path, pieces):
    with files.opened(path, os.O_RDWR) as file:
        for offset, data in pieces:
            files.pwrite(file, data, offset)


def differences(files, top, digests):
    """The paths below `top` that are missing, stray, or hold something else. Files lie one folder deep."""
    found = {f"/{folder}/{name}" for folder in files.listdir(top or "/")
             for name in files.listdir(f"{top}/{folder}")}
    return sorted(found ^ set(digests)) + [path for path in sorted(found & set(digests))
                                           if digest(files.read_file(top + path)) != digests[path]]


def keep_reading(files, top, digests):
    """Returns its errors, each with the time of day. Wrong data ends it."""
    errors, dice = [], random.Random(0)
    folders = [list(paths) for _, paths in itertools.groupby(sorted(digests), os.path.dirname)]
    while not files.stopping.value:
        path = dice.choice(dice.choice(folders))
        try:
            assert digest(files.read_file(top + path)) == digests[path], f"{top}{path} has changed"
            files.progress.value += 1
        except OSError as error:
            errors.append(f"{time.strftime('%T')} {error}")
        time.sleep(REST_SECONDS)
    return errors


class Contents:
    def __init__(self, lab, share, large_bytes):
        self.lab, self.share, self.dice = lab, share, random.Random(share)
        self.files, self.snapshots, self.numbers = {}, {}, itertools.count()
        lab.lernas("share", "create", share)
        self.add_folder("large", {"origin": self.dice.randbytes(large_bytes + 123)})

    def through(self, head, job, *arguments, protocol="nfs"):
        client = getattr(self.lab, protocol)(head, share=self.share)
        try:
            return client.start(job, *arguments).result(timeout=600)
        finally:
            client.disconnect()

    def add_folder(self, folder, contents, head="head1"):
        contents = {f"/{folder}/{name}": data for name, data in contents.items()}
        self.through(head, make_folder, f"/{folder}", contents)
        self.files.update(contents)

    def add_small_files(self, head, count):
        """Their names are long, to make much metadata of few files."""
        self.add_folder(f"small{next(self.numbers)}", {
            f"{number}-".ljust(200, "x"): self.dice.randbytes(self.dice.choice(SMALL_SIZES))
            for number in range(count)}, head)

    def remove_small_files(self, head):
        paths = [path for path in self.files if path.startswith("/small") and self.dice.random() < 0.4]
        self.through(head, remove_files, paths)
        for path in paths:
            del self.files[path]

    def clone_and_overwrite(self, head):
        """Leaves runs of blocks with many different numbers of references."""
        origin = self.dice.choice([path for path in self.files if path.startswith("/large")])
        clone = f"/large/clone{next(self.numbers)}"
        self.lab.lernas("clone", self.share, origin[1:], clone[1:])
        self.files[clone] = self.files[origin]
        for path in origin, clone:
            data = bytearray(self.files[path])
            pieces = [(self.dice.randrange(len(data) - 70_000), self.dice.randbytes(size))
                      for size in (1, 4096, 70_000) * 10]
            self.through(head, overwrite, path, pieces)
            for offset, piece in pieces:
                data[offset:offset + len(piece)] = piece
            self.files[path] = bytes(data)

    def digests(self):
        return {path: digest(data) for path, data in self.files.items()}

    def snapshot(self, name):
        self.lab.lernas("snapshot", "create", self.share, name)
        self.snapshots[name] = self.digests()

    def delete_snapshot(self, name):
        self.lab.lernas("snapshot", "delete", self.share, name)
        del self.snapshots[name]

    def verify(self, head, protocol="nfs"):
        assert self.through(head, differences, "", self.digests(), protocol=protocol) == []

    def verify_snapshots(self):
        listed = ask(self.lab, "snapshot", "list", self.share)
        assert sorted(row["name"] for row in listed) == sorted(self.snapshots)
        for head, (name, digests) in zip(itertools.cycle(self.lab.heads), self.snapshots.items()):
            assert self.through(head, differences, f"/.snapshots/{name}", digests) == [], name
