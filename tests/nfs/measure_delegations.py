"""Times a repeated build through Linux's NFSv4.2 client, in a share with delegations and in one without."""
import statistics
import time

from harness.lab import Lab
from nfs.kernel import Kernel, as_user

SOURCES, HEADERS, ROUNDS = 20, 150, 3
TREE = f"""
    for h in $(seq {HEADERS}); do echo "static inline int f$h(void) {{ return $h; }}" >h$h.h; done
    for c in $(seq {SOURCES}); do
        {{ seq -f '#include "h%g.h"' {HEADERS}; echo "int g$c(void) {{ return f$c(); }}"; }} >c$c.c
    done
    echo 'all: $(patsubst %.c,%.o,$(wildcard *.c))' >Makefile"""


def build(kernel, top):
    """Seconds, and requests."""
    count = rf"""awk '/^device / {{ ours = $5 == "{top}" }} ours && /^\t *[A-Z_]+: / {{ n += $2 }}
                      END {{ print n }}' /proc/self/mountstats"""
    before, began = int(kernel.run(count)), time.monotonic()
    kernel.run(as_user(f"make --silent --always-make -C {top} CC=gcc"))
    return time.monotonic() - began, int(kernel.run(count)) - before


def main():
    lab = Lab().up(heads=2)
    try:
        with Kernel(lab) as kernel:
            tops = {}
            for head, setting in zip(lab.heads, ("no", "yes")):
                lab.lernas("share", "create", setting, "--nfs-delegations", setting)
                tops[setting] = kernel.mount_nfs(head, setting, "4.2")
                kernel.run(as_user(f"cd {tops[setting]}; {TREE}"))
            rounds = [{setting: build(kernel, top) for setting, top in tops.items()}
                      for _ in range(1 + ROUNDS)]
        for setting in tops:
            seconds, requests = map(statistics.median, zip(*(each[setting] for each in rounds[1:])))
            print(f"delegations {setting}: first build {rounds[0][setting][0]:.1f} s; "
                  f"again {seconds:.1f} s, {requests} requests")
    finally:
        lab.down()


if __name__ == "__main__":
    main()
