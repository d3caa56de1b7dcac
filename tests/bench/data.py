"""File data through liblernas, against the bare disks and bare memory."""
from bench.library import Load, chill, cold_rate, fio, rate, roles, together
from bench.report import medians, print_comparisons, print_table, say
from bench.servers import running

CACHE_MIB = 256
DEPTH = 16


def warm_up(lab, cache_mib):
    """The first use of each page of a cache costs a fault, which a server pays only once."""
    together(lab, *(Load(head, "write", f"warm-{head}", cache_mib) for head in lab.heads))


def measure_streams(lab, size):
    say("  streams")
    server, writer, reader = roles(lab)
    found = {"fio stable": fio(lab, "write", size // 2, 1), "fio write": fio(lab, "write", size, DEPTH),
             "fio read": fio(lab, "read", size, DEPTH),
             "stable": rate(lab, Load(writer, "write-stable", "stable", size // 2)),
             "write": rate(lab, Load(writer, "write", "stream", size)),
             "read": cold_rate(lab, Load(reader, "read", "stream", size))}
    part = size // 3
    found["separate"] = rate(lab, *(Load(head, "write", f"own-{head}", part) for head in lab.heads))
    found["shared"] = rate(lab, *(Load(head, "write", "shared", part, number * part)
                                  for number, head in enumerate(lab.heads)))
    together(lab, Load(reader, "write", "cached", CACHE_MIB // 4))
    together(lab, Load(reader, "read", "cached", CACHE_MIB // 4))
    cached = together(lab, Load(reader, "read-random", "cached", 4000))
    batch = cached.small_reads / cached.steps
    found |= {"cached": cached.rate * batch, "misses": cached.misses, "reads": cached.small_reads,
              "memcpy": rate(lab, Load(reader, "memcpy", "cached", 4000)) * batch}
    remover = lab.nfs(server)
    for name in remover.listdir("/"):
        remover.unlink(f"/{name}")
    return found


def run_streams(options):
    with running("lernas", options, cache_size=f"{CACHE_MIB}M") as lab:
        warm_up(lab, CACHE_MIB)
        found = medians(measure_streams(lab, max(64, options.scaled(1536))) for _ in range(options.runs))
    print_comparisons("through liblernas", [
        ("cold sequential read, MiB/s", found["read"], f"fio, {DEPTH} in flight", found["fio read"], "0.9"),
        ("sequential write and a sync, MiB/s", found["write"], f"fio, {DEPTH} in flight", found["fio write"],
         "0.9"),
        ("stable writes of 1 MiB, MiB/s", found["stable"], "fio, O_DSYNC", found["fio stable"], "0.8"),
        (f"cached 4 KiB reads/s; {found['misses']:,.0f} of {found['reads']:,.0f} called lernasd",
         found["cached"], "memcpy", found["memcpy"], "0.5"),
        ("three heads write one file, MiB/s", found["shared"], "a file each", found["separate"], "0.9")])


def hit_rate(result):
    return 100 * (1 - result.misses / result.small_reads)


def measure_cache(lab, cache, streams):
    say("  a small cache")
    reader, size = roles(lab)[1], 10 * cache
    chill(lab, "working", "scanned")
    assert together(lab, Load(reader, "read-random", "working", 3 * cache)).misses, "misses go unseen"
    return {"alone": hit_rate(together(lab, Load(reader, "read-random", "working", cache))),
            "beside": hit_rate(together(lab, Load(reader, "read-beside-scan", "working", size))),
            "one": cold_rate(lab, Load(reader, "read", "scanned", size)),
            "many": cold_rate(lab, *(Load(reader, "read", name, size // len(streams)) for name in streams))}


def run_cache(options):
    cache, streams = max(64, options.scaled(CACHE_MIB)), [f"stream-{number}" for number in range(16)]
    with running("lernas", options, cache_size=f"{cache}M") as lab:
        sizes = {"working": cache // 2, "scanned": 10 * cache, **dict.fromkeys(streams, 10 * cache // 16)}
        for name, size in sizes.items():
            together(lab, Load(roles(lab)[1], "write", name, size))
        runs = [measure_cache(lab, cache, streams) for _ in range(options.runs)]
    found = medians(runs)
    print_comparisons(f"a cache of {cache} MiB, and ten times the data", [
        ("a working set's hits beside a scan, %", found["beside"], "alone", found["alone"], "0.8"),
        ("16 sequential readers, MiB/s", found["many"], "one reader's best", max(run["one"] for run in runs),
         "0.8")])


def measure_defragment(lab, size):
    say("  overwriting and defragmenting")
    _, writer, reader = roles(lab)
    reading = Load(reader, "read", "file", size)
    together(lab, Load(writer, "write", "file", size))
    fresh = cold_rate(lab, reading)
    together(lab, Load(writer, "overwrite", "file", size * 256 // 4))
    scattered = cold_rate(lab, reading)
    job = lab.ask("defragment", share=lab.share)["id"]
    assert [each["state"] for each in lab.await_jobs() if each["id"] == job] == ["done"]
    return {"fresh": fresh, "a quarter overwritten at random": scattered,
            "defragmented": cold_rate(lab, reading)}


def run_defragment(options):
    with running("lernas", options, cache_size=f"{CACHE_MIB}M") as lab:
        warm_up(lab, CACHE_MIB)
        together(lab, Load(roles(lab)[2], "read", f"warm-{roles(lab)[1]}", CACHE_MIB))
        found = medians(measure_defragment(lab, max(64, options.scaled(512))) for _ in range(options.runs))
    print_table(["cold sequential read of a file", "MiB/s", "against fresh", "goal"],
                [[state, speed, f"{speed / found['fresh']:.2f}", "0.8" * (state == "defragmented")]
                 for state, speed in found.items()])
