"""dbench, and unpacking a source tree, through Linux's own NFS client."""
import re
import shlex
import time

from bench.rates import print_beside_peers
from bench.report import medians, say
from bench.servers import entrance, running
from harness import REPOSITORY
from nfs.kernel import Kernel

SOURCE_TREE = (REPOSITORY / "build/ganesha/source").resolve()


def measure_once(kernel, directory, files, options):
    say("  untar and dbench")
    began = time.monotonic()
    kernel.run(f"mkdir {directory}; tar -xf /tmp/tree.tar -C {directory}; sync -f {directory}", timeout=1800)
    seconds = time.monotonic() - began
    assert int(kernel.run(f"find {directory} -type f | wc -l")) == files
    report = kernel.run(f"dbench --directory={directory} --timelimit={max(5, options.scaled(20))} 4")
    return {"unpacking a source tree, files/s": files / seconds,
            "dbench, 4 clients, MB/s": float(re.search(r"Throughput ([\d.]+) MB/sec", report)[1])}


def measure(server, options):
    with running(server, options) as lab, Kernel(lab) as kernel:
        top = kernel.mount(f"{entrance(server, lab).vip}:/{lab.share}", "nfs", "vers=3,nolock")
        paths = sorted(str(path.relative_to(SOURCE_TREE)) for path in SOURCE_TREE.rglob("*.[ch]"))
        paths = paths[:options.scaled(len(paths))]
        kernel.run(f"tar -cf /tmp/tree.tar -C {SOURCE_TREE} {shlex.join(paths)}")
        files = int(kernel.run("tar -tvf /tmp/tree.tar | grep -c ^-"))
        return medians(measure_once(kernel, f"{top}/{run}", files, options) for run in range(options.runs))


def run(options):
    print_beside_peers("Linux's NFSv3 client",
                       {server: measure(server, options) for server in options.servers})
