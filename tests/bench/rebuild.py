"""A mirror that has lost a disk is given a new one."""
import os
import subprocess
import time

from bench.library import MIB, Load, meanwhile, roles, together
from bench.report import medians, print_comparisons, say
from bench.servers import running
from harness.waiting import wait_until

CACHE_MIB = 64
SETTLING_SECONDS = 4  # a lab that serves is still starting its standby servers, and is not idle


def lose_disks(lab, *disks):
    """While the lab is down, since the lab's failing disks are too slow to measure on."""
    lab.down(keep=True)
    for disk in disks:
        size = os.path.getsize(disk)
        with open(disk, "wb") as emptied:
            emptied.truncate(size)
    lab.up()
    time.sleep(SETTLING_SECONDS)


def rebuild_onto(lab, disk):
    """Returns the seconds until every chunk has both copies."""
    began = time.monotonic()
    lab.ask("disk-add", path=disk)
    lab.await_jobs()
    return time.monotonic() - began


def ask_as_if_waiting(lab, seconds):
    """Asking how a job goes takes processor time from the client too, which is not the rebuild's doing."""
    end = time.monotonic() + seconds
    wait_until(lambda: lab.ask("job-list") and lab.ask("volume-show") and time.monotonic() > end, "the end")


def plain_copy(lab, mebibytes):
    """MiB/s, between two files beside the disks."""
    source, target = lab.path / "copy-source", lab.path / "copy-target"
    for origin, copy in ("/dev/urandom", source), (source, target):
        with open(copy, "wb") as emptied:
            emptied.truncate(mebibytes * MIB)
        began = time.monotonic()
        subprocess.run(["dd", f"if={origin}", f"of={copy}", "bs=8M", f"count={mebibytes // 8}",
                        "iflag=direct" if origin == source else "iflag=fullblock", "oflag=direct",
                        "conv=notrunc,fsync", "status=none"], check=True)
    return mebibytes // 8 * 8 / (time.monotonic() - began)


def measure(options, size):
    with running("lernas", options, layout="mirror", cache_size=f"{CACHE_MIB}M") as lab:
        together(lab, Load(lab.heads[0], "write", "kept", size))
        together(lab, Load(lab.heads[0], "write", "deleted", size // 4))
        lab.nfs(lab.heads[0]).unlink("/deleted")
        found = {"plain": plain_copy(lab, size)}

        say("  an idle rebuild")
        lose_disks(lab, lab.disks[1])
        found["idle"] = size / rebuild_onto(lab, lab.add_disk())
        found["copied"] = os.stat(lab.disks[2]).st_blocks * 512 / MIB

        say("  a rebuild beside a client")
        lose_disks(lab, lab.disks[0])
        reading, disk = Load(roles(lab)[1], "read", "kept", size), lab.add_disk()
        together(lab, reading)
        with meanwhile(lab, reading) as before:
            ask_as_if_waiting(lab, 3)
        with meanwhile(lab, reading) as during:
            found["throttled"] = size / rebuild_onto(lab, disk)
    return found | {"before": before.rate, "during": during.rate}


def run(options):
    size = max(8 * CACHE_MIB, options.scaled(2048))
    found = medians(measure(options, size) for _ in range(options.runs))
    print_comparisons(f"rebuilding {size:,} MiB", [
        ("with no clients, MiB/s", found["idle"], "a plain copy", found["plain"], "0.7"),
        ("written to the new disk of 8 GiB, MiB", found["copied"], "in use", size, "about 1"),
        ("a client's cold reads meanwhile, MiB/s", found["during"], "before", found["before"], "0.7"),
        ("beside that client, MiB/s", found["throttled"], "with no clients", found["idle"], "")])
