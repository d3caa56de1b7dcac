"""Random reads through liblernas of a file that another head has cached, against reads from the disks."""
from bench.library import Load, roles, together
from bench.report import medians, print_comparisons, say
from bench.servers import running
from bench.size_lab import SLOW_MS
from harness import wait_until

NETWORK = "198.18.0.0/24"
FILE_MIB = 256
READERS = 16
STEPS = 2  # of a lone reader, with 256 reads each


def turn_on(lab):
    lab.lernas("cluster", "set", "--peer-cache-network", NETWORK)
    wait_until(lambda: all(len(lab.ask(head=head)["peer_cache"]["peers"]) == len(lab.heads) - 1
                           for head in lab.heads), "every head offers its cache")


def hits(lab, head):
    return lab.ask(head=head)["counters"]["peer_cache_hits"]


def measure(lab, run, mebibytes, cached, slow):
    """Reads a second, of one reader and of many. Each has a new file, of which readahead knows nothing."""
    server, other, reader = roles(lab)
    rates = {}
    for name, steps, threads in ("lone", STEPS, 1), ("many", READERS, READERS):
        file = f"{name}-{run}"
        together(lab, Load(server, "write", file, mebibytes))
        # A write at its start takes all of it from the server's cache.
        together(lab, Load(other, "read", file, mebibytes) if cached else Load(other, "write", file, 1))
        for disk in lab.disks if slow else ():
            lab.disk("slow", disk, milliseconds=SLOW_MS)
        before = hits(lab, reader)
        result = together(lab, Load(reader, "read-random", file, steps, threads=threads))
        for disk in lab.disks if slow else ():
            lab.disk("restore", disk)
        assert cached or hits(lab, reader) - before < 0.05 * result.misses, "another head had the file"
        rates[name] = result.misses / (result.ended - result.began)
    return rates


def measure_case(options, *, on, cached, slow):
    mebibytes = max(FILE_MIB // 4, options.scaled(FILE_MIB))
    with running("lernas", options, **{"disk_faults": True} if slow else {}) as lab:
        say(f"  peer cache {'on' if on else 'off'}, {'cached' if cached else 'cold'}")
        if on:
            turn_on(lab)
        return medians(measure(lab, run, mebibytes, cached, slow) for run in range(options.runs))


def run(options):
    off = measure_case(options, on=False, cached=False, slow=True)
    cold = measure_case(options, on=True, cached=False, slow=True)
    cached = measure_case(options, on=True, cached=True, slow=True)
    quick_off = measure_case(options, on=False, cached=True, slow=False)
    quick = measure_case(options, on=True, cached=True, slow=False)
    rows = []
    for name, who in ("lone", "one reader"), ("many", f"{READERS} readers"):
        rows += [(f"{who}, {SLOW_MS} ms disks, another head has it", cached[name], "cold", off[name], "5"),
                 (f"{who}, {SLOW_MS} ms disks, no head has it", cold[name], "turned off", off[name], "1"),
                 (f"{who}, quick disks, another head has it", quick[name], "turned off", quick_off[name],
                  "1")]
    print_comparisons("random 4 KiB reads a second that miss the head's own cache", rows)
