"""Run by test_encryption.py, under a kernel that has dm-crypt."""
import hashlib
import json
import os
import random
import re
from pathlib import Path

from harness import wait_until
from harness.raw import found_in
from harness.visitor import Visitor

MARKERS = {"data": b"marker-of-data", "name": b"marker-of-a-name", "cluster": b"marker-cluster",
           "volume": b"marker-volume"}
FILE = "/" + MARKERS["name"].decode()
CONTENTS = b"".join(MARKERS["data"] + random.Random(block).randbytes(4082) for block in range(1024))
PASSWORD = "correct horse"
PATIENCE = 120
MIB = 1 << 20


def listed(lab, *words, **options):
    return json.loads(lab.lernas(*words, "--json", **options).stdout)


def refusal(lab, *words, **options):
    result = lab.lernas(*words, check=False, **options)
    assert result.returncode != 0, result.stdout
    return result.stderr


def volume(lab):
    return listed(lab, "volume", "list")[0]


def markers_on(*disks):
    return {kind for disk in disks for kind in found_in(disk, MARKERS)}


def passphrase(key):
    return hashlib.sha256(key.replace("-", "").encode()).hexdigest()


def await_service(lab, head):
    def serves():
        answer = lab.lernas("fs", "list", "--json", head=head, check=False)
        return answer.returncode == 0 and any(row["serving"] for row in json.loads(answer.stdout))

    wait_until(serves, f"{head} serves", timeout=PATIENCE, interval=1)
    return lab.fuse(head)


def join(lab, head):
    token = listed(lab, "cluster", "token")["token"]
    lab.lernas("cluster", "join", "--token", "-", "--head", head, "--address", head.address, head=head,
               input=token)
    wait_until(lambda: all(row["ready"] and row["guards"]["tie_breaker"] == "ready"
                           for row in listed(lab, "head", "list")), "either could take over",
               timeout=PATIENCE)


def log_in(lab, head):
    visitor = Visitor(lab.netns, head.address)
    visitor.log_in("admin", PASSWORD)
    return visitor


def key_shown(page):
    assert "shown only now" in page.text
    key, = re.findall(r"\b[0-9a-f]{5}(?:-[0-9a-f]{5}){7}\b", page.body)
    return key


def found(new_lab, disks, **choices):
    """A cluster of two heads with a file, of which the second joins when the volume is there."""
    lab = new_lab(heads=2, disks=disks, disk_size="256M", blank=True)
    first, second = lab.heads
    lab.lernas("cluster", "create", MARKERS["cluster"].decode(), "--head", first, "--address", first.address,
               "--cache-size", "64M", "--patience", "8s", "--disk-patterns", f"{lab.path}/disks/*",
               "--share-mode", "0777", "--discovery", "no")
    lab.lernas("account", "create", "admin", "--password", PASSWORD)
    visitor = log_in(lab, first)
    made = visitor.submit(visitor.get("/setup/disks"),
                          {"name": MARKERS["volume"].decode(), "disks": lab.disks, **choices})
    lab.lernas("share", "create", lab.share)
    await_service(lab, first).write_file(FILE, CONTENTS)
    join(lab, second)
    return lab, made


def assert_nowhere(lab, *keys):
    secrets = [text.encode() for key in keys for text in (key, key.replace("-", ""), passphrase(key))]
    texts = [lab.lernas(*command.split()).stdout.encode(errors="replace")
             for command in ("support bundle", "config export", "config history")]
    texts += [path.read_bytes() for pattern in ("head*/log/**/*", "head*/state/*")
              for path in lab.path.glob(pattern) if path.is_file()]
    assert len(texts) > 20 and not any(secret in text for secret in secrets for text in texts)


def test_an_encrypted_volume_fails_over_changes_its_key_grows_and_is_recovered(new_lab):
    lab, page = found(new_lab, 2, encrypt="yes")
    old_key = key_shown(page)
    assert "/setup/address" in page.links
    first, second = lab.heads
    name = MARKERS["volume"].decode()
    assert volume(lab)["encryption"] == "encrypted" and volume(lab)["disks"] == lab.disks
    assert markers_on(*lab.disks) == set()

    lab.command("kill", first)
    assert await_service(lab, second).read_file(FILE) == CONTENTS
    visitor = log_in(lab, second)
    question = visitor.submit(visitor.get(f"/do/volume/change-key?name={name}"))
    assert "whoever has the present recovery key" in question.text
    key = key_shown(visitor.submit(question))
    lab.command("start", first, timeout=PATIENCE)
    assert await_service(lab, first).read_file(FILE) == CONTENTS

    lab.lernas("volume", "replace-disk", name, 1, spare := lab.add_disk("256M"), "--wait", timeout=PATIENCE)
    assert sorted(volume(lab)["disks"]) == [lab.disks[1], spare] and markers_on(spare) == set()
    lab.lernas("volume", "add-disk", name, lab.disks[0], "--wait", timeout=PATIENCE)
    before = volume(lab)["bytes_total"]
    for disk in lab.disks:
        lab.command("grow-disk", disk, "320M")
    wait_until(lambda: lab.lernas("volume", "grow", name) and volume(lab)["bytes_total"] > before + 32 * MIB,
               "it has grown", timeout=PATIENCE)

    def allocated():
        return sum(os.stat(disk).st_blocks * 512 for disk in lab.disks)

    client = lab.fuse(first)
    client.write_file("/large", os.urandom(64 * MIB))
    full = allocated()
    client.unlink("/large")
    wait_until(lambda: allocated() < full - 64 * MIB, "discards reach the disks", timeout=PATIENCE)
    assert_nowhere(lab, old_key, key)

    lab.disconnect_clients()
    for head in lab.heads:
        lab.command("kill", head)
        lab.command("wipe", head)
    lab.command("start", first)
    where = "--disk-patterns", f"{lab.path}/disks/*"
    recover = "cluster", "recover", "--head", first, "--address", first.address, *where, "--yes"
    wait_until(lambda: lab.lernas("disk", "list", *where, check=False).returncode == 0, "it is up")
    assert {disk["holds"] for disk in listed(lab, "disk", "list", *where)} == {"an encrypted lernas volume"}
    assert "--recovery-key" in refusal(lab, *recover)
    assert "opens no disk" in refusal(lab, *recover, "--recovery-key", "-", input=old_key)
    from_paper = key.upper().replace("0", "O").replace("-", " \u2013 ", 3).replace("-", "\r\n", 1)
    lab.lernas(*recover, "--recovery-key", "-", input=f"\ufeff {from_paper}\r\n", timeout=PATIENCE)
    assert await_service(lab, first).read_file(FILE) == CONTENTS
    lab.command("kill", first)
    lab.command("start", first)
    assert await_service(lab, first).read_file(FILE) == CONTENTS
    assert volume(lab)["encryption"] == "encrypted"
    assert "nothing changed" in lab.lernas("volume", "unlock", "--recovery-key", "-", input=key).stdout
    assert "opens no disk" in refusal(lab, "volume", "unlock", "--recovery-key", "-", input=old_key)
    lab.lernas("fs", "check", "main")


def test_a_volume_is_encrypted_while_it_serves_and_through_a_power_cut_of_the_head_that_does_it(new_lab):
    lab, _ = found(new_lab, 2)
    first, second = lab.heads
    name = MARKERS["volume"].decode()
    assert markers_on(*lab.disks) == set(MARKERS)
    assert "needs one to spare" in refusal(lab, "volume", "encrypt", name)
    lab.lernas("volume", "add-disk", name, lab.add_disk("256M"), "--domain", "shelf", "--wait",
               timeout=PATIENCE)

    key = listed(lab, "volume", "encrypt", name, head=second)["recovery_key"]
    assert "is being encrypted" in refusal(lab, "volume", "change-key", name)
    wait_until(lambda: "moving the data off" in volume(lab)["encryption_note"], "it has begun",
               timeout=PATIENCE)
    lab.lernas("volume", "encrypt", name, "--stop")
    wait_until(lambda: volume(lab)["encryption"] == "partial", "it has stopped", timeout=PATIENCE)
    assert len(volume(lab)["disks"]) == 3 and "some disks are plain" in json.dumps(lab.status()["warnings"])

    assert "recovery_key" not in listed(lab, "volume", "encrypt", name, head=second)
    out = wait_until(lambda: set(lab.disks) - set(volume(lab)["disks"]), "a disk is out",
                     timeout=PATIENCE).pop()
    lab.command("kill", second)
    await_service(lab, first)
    assert "returns to its volume by itself" in refusal(lab, "volume", "add-disk", name, out, "--force")
    wait_until(lambda: "is away" in volume(lab)["encryption_note"], "it waits for that head",
               timeout=PATIENCE)
    lab.command("start", second, timeout=PATIENCE)
    client, rounds = await_service(lab, first), iter(range(1 << 20))

    def is_done():
        client.write_file("/busy", written := b"%d" % next(rounds) + CONTENTS[:65536])
        assert client.read_file("/busy") == written
        return volume(lab)["encryption"] == "encrypted"

    wait_until(is_done, "it is encrypted", timeout=2 * PATIENCE)
    assert [disk["domain"] for disk in listed(lab, "disk", "list")] == ["", "", "shelf"]
    assert markers_on(*Path(lab.path, "disks").iterdir()) == set()
    assert_nowhere(lab, key)
    lab.lernas("volume", "scrub", name, "--wait", timeout=PATIENCE)
    lab.lernas("fs", "check", "main")
    assert client.read_file(FILE) == CONTENTS
