"""Snapshots and quotas through real clients, on several heads at once."""
import errno
import os
import time

import pytest

MIB = 1 << 20


def write_files_until_refused(files, prefix, mebibytes):
    """Returns how many MiB were accepted and made stable, in whole files and in all."""
    data, whole, written = os.urandom(MIB), 0, 0
    try:
        while whole < 10_000:
            with files.opened(f"{prefix}-{whole}", os.O_CREAT | os.O_RDWR) as file:
                for number in range(mebibytes):
                    files.pwrite(file, data, number * MIB)
                    written += 1
            whole += 1
    except OSError:
        return whole * mebibytes, written
    raise AssertionError("nothing was ever refused")


def fill_from(clients, prefix, mebibytes):
    for number, client in enumerate(clients):
        client.start(write_files_until_refused, f"{prefix}{number}", mebibytes)
    return map(sum, zip(*(client.result(timeout=900) for client in clients)))


def refusal(client, path):
    with pytest.raises(OSError) as failure:
        client.write_file(path, bytes(8 * MIB))
    return failure.value


def test_three_heads_nearly_fill_a_quota_and_never_pass_it(lab):
    lab.lernas("share", "create", "small")
    lab.lernas("quota", "set", "small", "--user", 1234, "--bytes", "50M")
    clients = [lab.nfs(head, share="small", uid=1234) for head in lab.heads]
    whole, _ = fill_from(clients, "/file", 1)
    assert 45 <= whole <= 50
    again = lab.nfs(lab.heads[1], version=4, share="small", uid=1234)
    assert "NFS4ERR_DQUOT" in str(refusal(again, "/more"))
    assert sum(clients[0].stat(f"/{name}").size for name in clients[0].listdir("/")) <= 50 * MIB
    lab.nfs(lab.heads[2], share="small", uid=99).write_file("/another's", bytes(8 * MIB))
    lab.check()
    lab.lernas("share", "delete", "small", "--yes")


def test_a_snapshot_holds_what_every_head_acknowledged_and_is_read_through_a_failover(lab, directory):
    name, server = directory[-8:], lab.metadata_server()
    data = {head: os.urandom(3 * MIB) for head in lab.heads}
    clients = {head: lab.nfs(head) for head in lab.heads}
    opened = {head: clients[head].open(f"{directory}/{head}", os.O_CREAT | os.O_RDWR) for head in lab.heads}
    for head, client in clients.items():
        client.pwrite(opened[head], data[head], 0)  # unstable
    lab.lernas("snapshot", "create", lab.share, name)
    for head, client in clients.items():
        client.pwrite(opened[head], b"later", 0)
        client.close(opened[head])

    reader, past = clients[server], f"/.snapshots/{name}{directory}"
    file = reader.open(f"{past}/{server}", os.O_RDONLY)
    lab.kill(server)
    assert reader.pread(file, MIB, 0) == data[server][:MIB]
    assert {head: reader.read_file(f"{past}/{head}") for head in lab.heads} == data
    assert ".snapshots" not in reader.listdir("/")
    lab.lernas("snapshot", "delete", lab.share, name)
    lab.check()


@pytest.mark.full
def test_a_full_mirror_lets_files_and_snapshots_go_and_takes_as_much_again(new_lab):
    lab = new_lab(disk_size="2G")
    clients = [lab.nfs(head) for head in lab.heads]
    clients[0].write_file("/old", bytes(64 * MIB))
    lab.lernas("snapshot", "create", lab.share, "early")
    clients[0].unlink("/old")
    _, first = fill_from(clients, "/first", 64)
    print(f"it took {first + 64} MiB")
    assert first + 64 > 1.5 * 1024
    assert refusal(lab.smb(lab.heads[0]), "/more").errno == errno.ENOSPC

    for name in clients[1].listdir("/"):
        clients[1].unlink(f"/{name}")
    lab.lernas("snapshot", "delete", lab.share, "early")
    began = time.monotonic()
    _, second = fill_from(clients, "/second", 64)
    print(f"and then {second} MiB, in {time.monotonic() - began:.0f} s")
    assert second >= 0.95 * (first + 64)
    lab.check()
