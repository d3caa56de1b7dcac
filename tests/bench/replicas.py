"""What replicas and the file audit cost. Both labs share the machine."""
import json
import os
import socket
import time
from concurrent.futures import ThreadPoolExecutor

from bench.directories import fill
from bench.library import MIB, Load, meanwhile, rate, roles, together
from bench.report import medians, print_comparisons
from bench.servers import running


def seconds(work, *arguments):
    began = time.monotonic()
    work(*arguments)
    return time.monotonic() - began


def receive(server, path):
    buffer = memoryview(bytearray(MIB))
    with server.accept()[0] as connection, open(path, "wb") as copy:
        while size := connection.recv_into(buffer):
            copy.write(buffer[:size])
        copy.flush()
        os.fsync(copy.fileno())


def copy_over_tcp(original, copy):
    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor(1) as pool:
        receiver = pool.submit(receive, server, copy)
        with socket.create_connection(server.getsockname()) as connection, open(original, "rb") as file:
            connection.sendfile(file)
        receiver.result()


def write_noise(lab, head, path, mebibytes):
    lab.run(head, "dd", "if=/dev/urandom", f"of={path}", "bs=1M", f"count={mebibytes}", "conv=fsync",
            timeout=600)


def plain_rate(home, far, mebibytes):
    original = home.path / "original"
    with open(original, "wb") as file:
        for _ in range(mebibytes):
            file.write(os.urandom(MIB))
        file.flush()
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    taken = seconds(copy_over_tcp, original, far.path / "copy")
    original.unlink()
    (far.path / "copy").unlink()
    return mebibytes / taken


def pull(far, share):
    far.lernas("replica", "run", share, "--wait", timeout=1800)


def copy_first(far, share):
    far.lernas("replica", "create", share, "--peer", "lab", "--every", "1d")
    pull(far, share)


def measure_first_copy(home, far, mebibytes):
    found = {"plain": plain_rate(home, far, mebibytes)}
    found["first"] = mebibytes / seconds(copy_first, far, "bulk")
    far.lernas("share", "delete", "bulk", "--yes")
    client = Load(roles(home)[1], "overwrite-stable", "file", 4000)
    found["alone"] = rate(home, client)
    with meanwhile(home, client) as beside:
        copy_first(far, "bulk")
    far.lernas("share", "delete", "bulk", "--yes")
    return found | {"beside": beside.rate}


def measure_update(home, far, share, number):
    together(home, Load(roles(home)[0], "create", "files", 1, 10_000_000 + number, share=share))
    return seconds(pull, far, share) * 1000


def measure_creates(home, number, count):
    return {share: rate(home, Load(roles(home)[1], "create", f"run{number}", count, threads=8, share=share))
            for share in ("unaudited", "audited")}


def run(options):
    mebibytes, files, runs = options.scaled(1024), options.scaled(1_000_000), range(options.runs)
    with running("lernas", options, heads=2, cache_size="128M") as home, \
            running("lernas", options, heads=2, cache_size="128M", beside=home.path) as far:
        token = json.loads(far.lernas("peer", "token", "--json").stdout)["token"]
        home.lernas("peer", "add", "far", "--token", token)
        for share in "bulk", "small", "large", "unaudited":
            home.lernas("share", "create", share)
        home.lernas("share", "create", "audited", "--audit", "changes")
        found = medians(measure_creates(home, number, options.scaled(20_000)) for number in runs)
        assert json.loads(home.lernas("access", "list", "audited", "--limit", "1", "--json").stdout)

        with home.mounted(roles(home)[1], "bulk") as top:
            write_noise(home, roles(home)[1], f"{top}/noise", mebibytes)
        together(home, Load(roles(home)[1], "write", "file", 64))
        found |= medians(measure_first_copy(home, far, mebibytes) for _ in runs)

        for share, count in ("small", 1000), ("large", files):
            fill(home, "files", 0, count, share)
            copy_first(far, share)
        found |= medians({share: measure_update(home, far, share, number) for share in ("small", "large")}
                         for number in range(7))
    print_comparisons("replicas", [
        ("a first copy, MiB/s", found["first"], "a plain TCP copy", found["plain"], "0.7"),
        (f"an update among {files:,} files, ms", found["large"], "among 1,000", found["small"], "about 1"),
        ("the source's stable 4 KiB writes/s meanwhile", found["beside"], "alone", found["alone"], "0.8"),
        ("audited creates/s", found["audited"], "unaudited", found["unaudited"], "0.9")])
