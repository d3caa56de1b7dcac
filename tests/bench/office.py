"""What an office's rules cost: creates in a share that has them, against those in a plain one."""
from bench.library import Load, rate, roles, together
from bench.report import medians, print_comparisons, say
from bench.servers import running

THREADS = 32
LAST_GROUP = 4008  # of the user in library.c


def limit_directories(lab, share):
    """The directory that takes the files has a quota, within that of the share's root."""
    lab.lernas("quota", "set", share, "--each-subdirectory", "--bytes", "1T", "--files", 10 ** 9)


def limit_to_a_group(lab, share):
    """The caller is in the last group of the writers."""
    others = ",".join(f"@{gid}" for gid in range(5000, 5063))
    lab.lernas("share", "set", share, "--readers", others, "--writers", f"{others},@{LAST_GROUP}")


# The row's name, its share, and what sets that up.
RULES = [("within two directory quotas", "limited", limit_directories),
         ("behind a gate of 127 groups", "gated", limit_to_a_group)]


def measure(lab, shares, count, run):
    """The shares take turns at going first."""
    say("  creating files")
    turn = run % len(shares)
    return {share: rate(lab, Load(roles(lab)[1], "create-as-user", f"run-{run}", count, 0, THREADS,
                                  share))
            for share in shares[turn:] + shares[:turn]}


def run(options):
    shares, count = ["plain", *(share for _, share, _ in RULES)], options.scaled(40_000)
    with running("lernas", options) as lab:
        for share in shares:
            lab.lernas("share", "create", share)
        for _, share, set_up in RULES:
            set_up(lab, share)
        together(lab, Load(roles(lab)[1], "create", "warming", count, 0, THREADS))
        found = medians(measure(lab, shares, count, run) for run in range(max(6, options.runs)))
    print_comparisons("an office", [
        (f"creates/s {name}", found[share], "in a plain share", found["plain"], "0.95")
        for name, share, _ in RULES])
