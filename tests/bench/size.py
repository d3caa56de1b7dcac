"""Whether a large volume costs what a small one does. docs/internals/performance.md has the method."""
import bisect
import itertools
import statistics
import time
import traceback

from bench.library import MIB, Load, meanwhile, together
from bench.report import figure, print_table, say
from bench.size_lab import CACHE_MIB, LOOP_COUNTERS, SLOW_MS, SPEEDS, SizeLab, removed_afterwards
from harness import REPOSITORY, Lab
from harness.waiting import wait_until

ROWS = "takeover-map", "takeover-files", "memory", "cold", "listing", "hot", "check", "rebuild"
RELEASE = REPOSITORY / "build/releases/f35e924/build"

TREE_WIDTH, TREE_SPREAD = 1000, 8  # as in tree.h
BLOCK_BYTES, NODE_BLOCKS = 4096, 4
DISK_SIZE = "15T"  # ext4's largest file is just under 16 TiB
ALLOWANCE_MIB = 64
CALLERS = 16
COLD_ROUNDS = 3
COLD_LOOKUPS = {"fast": (4096, 4096, 8192), "slow": (128, 1024, 2048)}  # by one, by all, and beside writes
FAULTS = "planned", "by power loss"
WARMING_PASSES_MAX = 10
SLOW_CHECK_SECONDS = 40
NEW_NAMES = (f"new-{number}" for number in itertools.count())


class Results:
    def __init__(self, options):
        self.options, self.rows, self.phases = options, [], []
        self.small = {}  # takeovers with 1 GiB, by the disks' speed and the fault

    def wanted(self, *rows):
        return any(row in self.options.size_rows for row in rows)

    def add(self, row, speed, what, own, rival, theirs, goal, notes=""):
        """`own` and `theirs` are lists of samples. `goal` is ("at most" or "at least", a ratio)."""
        medians = statistics.median(own), statistics.median(theirs)
        ratio, (bound, limit) = medians[0] / medians[1], goal
        met = ratio <= limit if bound == "at most" else ratio >= limit
        samples = " against ".join(" ".join(map(figure, side)) for side in (own, theirs))
        notes = "; ".join(filter(None, [samples * (len(own) > 1), notes]))
        cells = [what, SPEEDS[speed], medians[0], rival, medians[1], f"{ratio:.2f}", f"{bound} {limit}",
                 "met" if met else "MISSED", notes]
        say(f"    {what}: {ratio:.2f} ({notes})")
        self.rows.append((ROWS.index(row), cells))

    def print(self):
        print_table([f"size, at {self.options.percent} %", "disks", "measured", "against", "", "ratio",
                     "goal", "", "samples and notes"],
                    [cells for _, cells in sorted(self.rows, key=lambda row: row[0])])
        verdicts = {None: "UNKNOWN", 0: "met"}
        print_table(["volume", "disks", "phase", "turns over the ceiling (goal: 0)", "",
                     "longest turn so far, ms", "reads under the lock", "peak memory, MiB"],
                    [[phase.volume, SPEEDS[phase.speed], phase.name,
                      "" if phase.turns_over is None else phase.turns_over,
                      verdicts.get(phase.turns_over, "MISSED"), phase.longest_turn_ms or "",
                      phase.reads_under_lock, max(phase.peak_mib.values())]
                     for phase in self.phases if phase.peak_mib])


def start_small(lab, options):
    """Every volume but the rebuild's begins so."""
    lab.boot("fast", layout=options.layout, disks=8 if options.layout == "stripe" else 16,
             disk_size=DISK_SIZE, cache_size=f"{CACHE_MIB}M")
    with lab.phase("writing 1 GiB"):
        together(lab, Load(lab.heads[0], "write", "data", 1024))


def take_snapshots(lab, count):
    with lab.phase(f"taking {count:,} snapshots"):
        together(lab, Load(lab.roles()[2], "change-and-snapshot", "tree", count))
    assert len(lab.ask("snapshot-list", share="data")["snapshots"]) == count


def check(lab, files):
    """Returns the seconds that a clean check took."""
    began = time.monotonic()
    report = lab.lernas("fs", "check", "main", timeout=3600).stdout
    seconds = time.monotonic() - began
    assert int(report.splitlines()[-1].split()[0]) >= files, report
    return seconds


# ---- Takeovers ----

def take_over(lab, fault, workload, before):
    """Hands the role to the shadow, while the third head runs `workload(head)`.

    Returns when that load's steps ended, when the fault began, and when the shadow was seen to serve.
    """
    server, shadow, client = lab.roles()
    lab.take_stock()
    with meanwhile(lab, workload(client), mode="timed") as load:
        time.sleep(before)
        began = time.monotonic()
        if fault == "planned":
            lab.lernas("fs", "relocate", "main", shadow, head=client, timeout=600)
        else:
            lab.kill(server)
        lab.await_server(shadow, asked=client)
        served = time.monotonic()
        time.sleep(2)  # a lost head's lease may still have to run out
    if fault != "planned":
        with lab.hurried():
            lab.start(server)
            lab.await_quiet()
    return load.ends, began, served


def creates(head):
    return Load(head, "trickle-create", next(NEW_NAMES), 10**9)


def longest_gap(ends, began, until):
    """Between two steps, among the gaps that touch that time."""
    assert ends[0] < began, "the load had not begun before the fault"
    gaps = (gap for gap in itertools.pairwise(ends) if gap[1] > began and gap[0] < until)
    return max(gaps, key=lambda gap: gap[1] - gap[0])


def measure_takeovers(lab, options):
    """For each fault, the pauses in ms."""
    pauses = {}
    for fault, rounds in zip(FAULTS, (2 * options.runs - 1, options.runs)):
        with lab.phase(f"takeovers, {fault}"):
            for _ in range(rounds):
                client = lab.roles()[2]
                with lab.hurried():
                    lab.ask("inspect", what="root")  # a checkpoint, so that every journal is as long
                    together(lab, Load(client, "create", next(NEW_NAMES), 500, threads=CALLERS),
                             Load(client, "overwrite-stable", "data", 200, threads=4))
                lab.await_quiet()
                ends, began, served = take_over(lab, fault, creates, before=0.3)
                first, last = longest_gap(ends, began, served + 1)
                pauses.setdefault(fault, []).append((last - first) * 1000)
    return pauses


def compare_takeovers(lab, results, row):
    for fault, pauses in measure_takeovers(lab, results.options).items():
        results.add(row, lab.speed, f"takeover, {fault}, {lab.volume}, ms", pauses, "1 GiB",
                    results.small[lab.speed][fault], ("at most", 1.2))


def measure_hot_set(lab, results, files):
    def lookups(head):
        return Load(head, "lookup-hot", "tree", files, threads=CALLERS)

    def between(ends, first, last):
        return bisect.bisect(ends, last) - bisect.bisect(ends, first)

    def reads_of_a_pass():
        server, _, client = lab.roles()
        reads = lab.counters(server)["disk_reads"]
        together(lab, lookups(client))
        return lab.counters(server)["disk_reads"] - reads

    with lab.phase("a first pass over a hot set"), lab.hurried():
        reads = reads_of_a_pass()
    assert reads >= files, "the hot set needs too few nodes"
    for fault in FAULTS:
        before, after, shadowed = [], [], []
        with lab.phase(f"a hot set, through takeovers {fault}"):
            for _ in range(results.options.runs):
                with lab.hurried():
                    hot = any(reads_of_a_pass() < reads / 50 for _ in range(WARMING_PASSES_MAX))
                    assert hot, "the server does not keep the hot set"
                    lab.await_quiet()
                _, shadow, client = lab.roles()
                shadowed.append(lab.ask(head=shadow)["filesystems"][0]["shadow_nodes"])
                calls = lab.counters(client)["metadata_calls"]
                ends, began, served = take_over(lab, fault, lookups, before=1.3)
                calls = lab.counters(client)["metadata_calls"] - calls
                assert calls >= len(ends), "the head's own cache has answered"
                resumed = longest_gap(ends, began, served)[1]
                assert ends[-1] > resumed + 1, "the load has ended too soon"
                before.append(between(ends, began - 1, began))
                after.append(between(ends, resumed, resumed + 1))
        results.add("hot", lab.speed, f"hot lookups in the first second after a takeover {fault}", after,
                    "the second before", before, ("at least", 0.5),
                    f"the first pass over {files:,} files took {reads:,} reads; "
                    f"the shadow had {' '.join(map(figure, shadowed))} nodes")


# ---- Cold metadata ----

class ColdFiles:
    """Deals out files of the tree, in directories that nothing has touched since the lab started."""

    def __init__(self, lab, directories):
        self.lab, self.next, self.reads, self.latencies = lab, 0, {}, []
        self.server, _, self.client = lab.roles()
        counts = COLD_LOOKUPS[lab.speed]
        share = min(1, directories * TREE_SPREAD / (COLD_ROUNDS * sum(counts)))
        self.counts = [int(count * share) // TREE_SPREAD * TREE_SPREAD for count in counts]
        assert min(self.counts) >= CALLERS, "there are too few files for cold lookups; raise --percent"

    def look_up(self, count, callers):
        before = self.lab.counters(self.server)
        result = together(self.lab, Load(self.client, "lookup-spread", "tree", count, self.next, callers))
        after = self.lab.counters(self.server)
        reads, microseconds = (after[key] - before[key] for key in ("disk_reads", "disk_read_microseconds"))
        assert reads >= count, "the files were not cold"
        self.next += count
        self.reads.setdefault(callers, reads / count)
        if callers == 1:
            self.latencies.append(microseconds / reads / 1e6)
        return result


def measure_cold(lab, results, cold):
    one, many, alone, beside = [], [], [], []
    with lab.phase("cold lookups"):
        for _ in range(COLD_ROUNDS):
            many.append(cold.look_up(cold.counts[1], CALLERS).rate)
            lab.await_quiet()
            one.append(cold.look_up(cold.counts[0], 1).rate)
            lab.await_quiet()
    results.add("cold", lab.speed, f"cold lookups/s by {CALLERS} callers", many, "one", one, ("at least", 8),
                f"{cold.reads[CALLERS]:.2f} against {cold.reads[1]:.2f} reads for each, probes included")
    with lab.phase("stable writes beside cold lookups"):
        writes = Load(cold.client, "overwrite-stable", "data", 1)
        with lab.hurried():
            together(lab, writes._replace(count=200))
        for _ in range(COLD_ROUNDS):
            lab.await_quiet()
            with meanwhile(lab, writes, mode="timed") as writer:
                time.sleep(0.3)
                began = time.monotonic()
                time.sleep(1.5)
                ended = time.monotonic()
                lookups = cold.look_up(cold.counts[2], CALLERS)
            for rates, first, last in (alone, began, ended), (beside, lookups.began, lookups.ended):
                rates.append(sum(first < end <= last for end in writer.ends) / (last - first))
    results.add("cold", lab.speed, "stable 4 KiB writes/s beside those callers", beside, "alone", alone,
                ("at least", 0.5))


def measure_listing(lab, results, cold, files, nodes):
    """`nodes` is how many the directory has. A node that is read twice must not raise the ratio."""
    with lab.phase("a cold listing"):
        if not cold.latencies:
            cold.look_up(cold.counts[0], 1)
        lab.await_quiet()
        reads = lab.counters(cold.server)["disk_reads"]
        listing = together(lab, Load(cold.client, "list", "flat", files))
        reads = lab.counters(cold.server)["disk_reads"] - reads
    assert reads >= 0.9 * nodes, "the directory was not cold"
    latency = statistics.median(cold.latencies)
    results.add("listing", lab.speed, f"a cold directory of {files:,}, entries listed/s", [listing.rate],
                "one read at a time", [files / (min(reads, nodes) * latency)], ("at least", 8),
                f"{files / listing.rate:.2f} s; {reads:,} reads of {nodes:,} nodes; "
                f"{latency * 1000:.3g} ms for one")


# ---- Memory ----

def fill_caches(lab):
    with lab.phase("filling the caches with data"), lab.hurried():
        together(lab, *(Load(head, "read", "data", 2 * CACHE_MIB) for head in lab.heads))


def add_memory(lab, results, what, phases):
    peaks = [max(phase.peak_mib[head.name] for phase in phases) for head in lab.heads]
    results.add("memory", lab.speed, f"lernasd's peak memory, {what}, MiB", [max(peaks)],
                f"its cache and {ALLOWANCE_MIB}", [CACHE_MIB + ALLOWANCE_MIB], ("at most", 1),
                "by head: " + " ".join(map(figure, peaks)))


def measure_memory(lab, results):
    """Over all that has been done to this volume on these disks, and a takeover with full caches."""
    fill_caches(lab)
    with lab.phase("a takeover with full caches"):
        take_over(lab, "planned", creates, before=0.3)
    fill_caches(lab)
    add_memory(lab, results, lab.volume,
               [phase for phase in lab.phases if (phase.volume, phase.speed) == (lab.volume, lab.speed)])


def check_for_a_while(lab):
    """A whole check of slow disks would take longer than all the rest. Returns how far it got, in %."""
    def job():
        return next(job for job in lab.ask("job-list")["jobs"] if job["id"] == number)

    number, end = lab.ask("check-start")["id"], time.monotonic() + SLOW_CHECK_SECONDS
    wait_until(lambda: job()["ended"] or time.monotonic() > end, "the time is up", interval=0.5)
    last = job()
    assert last["state"] in ("running", "done"), last
    if last["state"] == "done":
        return 100
    lab.ask("job-cancel", id=number)
    return 100 * last["bytes_done"] // last["bytes_total"]


def measure_check_memory(lab, results, files):
    with lab.phase("a check"):
        what = (f"a check of those that took {figure(check(lab, files))} s" if lab.speed == "fast" else
                f"{check_for_a_while(lab)} % of a check of those")
    add_memory(lab, results, f"in {what}", lab.phases[-1:])


# ---- The volumes ----

def run_map(results):
    """First the small volume, for both large ones. The map's blocks are no file's, so it is not checked."""
    options, gibibytes = results.options, results.options.scaled(100 * 1024)
    with removed_afterwards(SizeLab("1 GiB", results.phases)) as lab:
        start_small(lab, options)
        for speed in options.size_disks if results.wanted("takeover-map", "takeover-files") else ():
            lab.boot(speed)
            results.small[speed] = measure_takeovers(lab, options)
        if not results.wanted("takeover-map", "memory"):
            return
        assert lab.fill("map", gibibytes) * BLOCK_BYTES >= gibibytes * 1024 * MIB
        lab.volume = f"{figure(gibibytes / 1024)} TiB"
        for speed in options.size_disks:
            lab.boot(speed)
            filesystem = lab.ask()["filesystems"][0]
            assert filesystem["bytes_total"] - filesystem["bytes_free"] >= gibibytes * 1024 * MIB, filesystem
            if results.wanted("takeover-map"):
                compare_takeovers(lab, results, "takeover-map")
            if results.wanted("memory"):
                measure_memory(lab, results)


def run_files(results):
    options = results.options
    directories, flat, snapshots = options.scaled(10_000), options.scaled(100_000), options.scaled(100)
    files = directories * TREE_WIDTH
    with removed_afterwards(SizeLab("1 GiB", results.phases)) as lab:
        start_small(lab, options)
        lab.fill("tree", directories)
        nodes = lab.fill("flat", flat) // NODE_BLOCKS
        lab.volume = f"{files:,} files and {snapshots} snapshots"
        lab.boot("fast")
        take_snapshots(lab, snapshots)
        for speed in options.size_disks:
            if results.wanted("cold", "listing"):
                lab.boot(speed)
                cold = ColdFiles(lab, directories)
            if results.wanted("cold"):
                measure_cold(lab, results, cold)
            if results.wanted("listing"):
                measure_listing(lab, results, cold, flat, nodes)
            if results.wanted("takeover-files", "memory", "hot"):
                lab.boot(speed)
            if results.wanted("takeover-files"):
                compare_takeovers(lab, results, "takeover-files")
            if results.wanted("hot"):
                measure_hot_set(lab, results, min(directories, 1000))
            if results.wanted("memory"):
                measure_memory(lab, results)
                measure_check_memory(lab, results, files)


def compare_checks(results, directories, speeds):
    options = results.options
    snapshots = options.scaled(1000)
    files = directories * TREE_WIDTH

    def measure(speed):
        lab.boot(speed)
        with lab.phase("a check"):
            return [check(lab, files) for _ in range(options.runs if speed == "fast" else 1)]

    with removed_afterwards(SizeLab("1 GiB", results.phases)) as lab:
        start_small(lab, options)
        lab.fill("tree", directories)
        lab.volume = f"{files:,} files"
        plain = {speed: measure(speed) for speed in speeds}
        lab.volume += f" and {snapshots:,} snapshots"
        lab.boot("fast")
        take_snapshots(lab, snapshots)
        for speed in speeds:
            results.add("check", speed, f"a check of {lab.volume}, s", measure(speed), "no snapshots",
                        plain[speed], ("at most", 2))


def run_check(results):
    """On slow disks, the larger volume's checks would take longer than all the rest."""
    options = results.options
    compare_checks(results, options.scaled(1000), options.size_disks)
    if "fast" in options.size_disks:
        compare_checks(results, options.scaled(10_000), ["fast"])


def rebuild(lab, speed, mebibytes):
    """Returns MiB/s and a note. It is timed from when the volume was last seen whole."""
    together(lab, Load(lab.heads[0], "write", "data", mebibytes))
    time.sleep(3)  # or the job would give way to that client
    lost = lab.ask("volume-show")["disks"][-1]["bytes_used"]
    assert lost, "the disk holds nothing"
    for disk in lab.disks if speed == "slow" else ():
        lab.disk("slow", disk, milliseconds=SLOW_MS)
    whole_at = time.monotonic()
    lab.disk("fail", lab.disks[-1])

    def degraded():
        nonlocal whole_at
        asked_at, whole = time.monotonic(), lab.ask("volume-show")["whole"]
        whole_at = asked_at if whole else whole_at
        return not whole

    wait_until(degraded, "the failure is noticed", interval=0.02)
    wait_until(lambda: lab.ask("volume-show")["whole"], "the volume is whole", timeout=900, interval=0.05)
    seconds = time.monotonic() - whole_at
    for disk in lab.disks[:-1]:
        lab.disk("restore", disk)
    volume = lab.ask("volume-show")
    assert volume["disks"][-1]["state"] == "failed" and not volume["chunks_degraded"], volume
    return lost / MIB / seconds, f"{lost // MIB} MiB in {seconds:.2f} s"


def run_rebuild(results):
    assert (RELEASE / "bin/lernas").exists(), "the release is not built: run make build-release"
    mebibytes = max(256, results.options.scaled(4096))
    shape = {"layout": "mirror", "disks": 8, "cache_size": f"{CACHE_MIB}M", "disk_faults": True}
    for speed in results.options.size_disks:
        say(f"  the release, {SPEEDS[speed]} disks: a rebuild")
        release = Lab(program=RELEASE / "bin/lernas", environment={"LD_LIBRARY_PATH": str(RELEASE / "lib")})
        with removed_afterwards(release):
            theirs = rebuild(release.up(wide_open=True, **shape), speed, mebibytes)
        with removed_afterwards(SizeLab(f"{mebibytes:,} MiB, mirrored", results.phases)) as lab:
            lab.boot("fast", **shape)
            lab.speed = speed
            with lab.phase("a rebuild"):
                own = rebuild(lab, speed, mebibytes)
            together(lab, Load(lab.heads[1], "read", "data", mebibytes))
            lab.check()
        results.add("rebuild", speed, "a rebuild of one of 8 disks, MiB/s", own[:1], "the release",
                    theirs[:1], ("at least", 4), f"{own[1]} against {theirs[1]}")


def run(options):
    results, problems = Results(options), []
    for volume, rows in ((run_map, ("takeover-map", "takeover-files", "memory")),
                         (run_files, ("takeover-files", "memory", "cold", "listing", "hot")),
                         (run_check, ("check",)), (run_rebuild, ("rebuild",))):
        try:
            if results.wanted(*rows):
                volume(results)
        except Exception as error:
            traceback.print_exc()
            problems.append(f"{volume.__name__}: {error!r}")
    results.print()
    if any(phase.turns_over is None for phase in results.phases):
        problems.append(f"lernasd's status lacks the counters {' and '.join(LOOP_COUNTERS)}")
    if problems:
        raise RuntimeError("; ".join(problems))
