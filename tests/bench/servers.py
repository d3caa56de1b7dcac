"""lernas and its peers, one at a time, so that none pays for another's idle processes."""
import contextlib
import sys

from bench.report import say
from harness import REPOSITORY, Lab

SERVERS = {"lernas": "lernas", "local": "local filesystem", "dirsync": "local, dirsync",
           "gluster": "GlusterFS"}


@contextlib.contextmanager
def running(server, options, **shape):
    """`shape` has options of `lernas lab up`. A lab of lernas must check clean afterwards.

    Its share is open to all, as the peers' are.
    """
    say(f"starting {SERVERS[server]}")
    peer = {"program": REPOSITORY / "tests/bench/peer", "environment": {"BACKEND": server}}
    lab = Lab() if server == "lernas" else Lab(**peer)
    try:
        yield lab.up(wide_open=True, **{"layout": options.layout, **shape})
        if server == "lernas":
            lab.lernas("fs", "check", "main", timeout=1800)
    except Exception:
        print(lab.log_tails(lines=4), file=sys.stderr)
        raise
    finally:
        lab.down()


def entrance(server, lab):
    """lernas is reached through a head that is not the metadata server."""
    return lab.others(lab.metadata_server())[0] if server == "lernas" else lab.heads[0]
