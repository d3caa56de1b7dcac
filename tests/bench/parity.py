"""Ten disks as 8+2, against the same as a three-way mirror."""
import statistics
import time

from bench.library import Load, cold_rate, roles, together
from bench.rebuild import lose_disks
from bench.report import medians, print_comparisons, say
from bench.servers import running
from bench.stable import WRITERS, for_a_while

CACHE_MIB = 64
QUIET_SECONDS = 4  # until then a job rests for the clients' sake; nothing is coded by itself so soon
SHAPE = {"disks": 10, "cache_size": f"{CACHE_MIB}M"}


def read_rate(lab, size):
    """Once the device has finished with the last writes and discards. A head's first pass also pays for
    memory that it has not touched before, so this is the median of three."""
    time.sleep(QUIET_SECONDS)
    return statistics.median(cold_rate(lab, Load(roles(lab)[2], "read", "large", size)) for _ in range(3))


def measure(lab, size, settle):
    """`settle` returns when the data has the volume's layout."""
    writer = roles(lab)[1]
    together(lab, *(Load(head, "write", f"warm-{head}", CACHE_MIB) for head in lab.heads))
    together(lab, Load(writer, "write", "small", CACHE_MIB * 4))
    settle()
    written = together(lab, Load(writer, "write", "large", size))
    time.sleep(QUIET_SECONDS)
    began = time.monotonic()
    settle()
    return {"write": size / (written.ended - written.began + time.monotonic() - began),
            "read": read_rate(lab, size),
            "stable": for_a_while(lab, Load(writer, "overwrite-stable", "small", WRITERS,
                                            threads=WRITERS)).rate}


def measure_mirror(options, size):
    with running("lernas", options, layout="mirror", **SHAPE) as lab:
        lab.lernas("volume", "set-copies", "pool", 3, "--wait")
        return measure(lab, size, lambda: None)


def measure_parity(options, size):
    with running("lernas", options, layout="8+2", **SHAPE) as lab:
        found = measure(lab, size, lambda: lab.lernas("volume", "set-layout", "pool", "8+2", "--wait"))
        say("  without two disks")
        lose_disks(lab, *lab.disks[4:6])
        return found | {"degraded": read_rate(lab, size)}


def run(options):
    size = max(8 * CACHE_MIB, options.scaled(2048))
    pairs = [(measure_mirror(options, size), measure_parity(options, size)) for _ in range(options.runs)]
    mirror, parity = (medians(side) for side in zip(*pairs))
    print_comparisons(f"{size:,} MiB as 8+2", [
        ("cold sequential read, MiB/s", parity["read"], "three copies", mirror["read"], "0.9"),
        ("the same without two disks", parity["degraded"], "three copies, whole", mirror["read"], "0.5"),
        ("writing and coding, MiB/s", parity["write"], "three copies", mirror["write"], "0.6"),
        (f"stable 4 KiB overwrites/s, by {WRITERS} writers", parity["stable"], "three copies",
         mirror["stable"], "0.9")])
