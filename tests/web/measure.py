"""`make bench-pages`: how long pages take with 1,000 shares, and lists of 10,000 rows."""
import statistics
import time

from harness import Lab
from web.crowding import crowd

PAGES = ("/", "/users", "/users?list=user+list&sort=name&descending=yes",
         "/users?list=user+list&sort=uid&skip=9900", "/users?list=user+list&matching=user777",
         "/undelete?share=data", "/undelete?list=undelete+list&share=data&sort=bytes&descending=yes",
         "/undelete?list=undelete+list&share=data&sort=path&skip=9900", "/undelete", "/shares", "/snapshots",
         "/quotas", "/files", "/do/share/create", "/do/quota/set", "/do/snapshot/restore")


def measure(visitor):
    for path in PAGES:
        times = []
        for _ in range(5):
            began = time.monotonic()
            page = visitor.get(path)
            times.append(time.monotonic() - began)
            assert page.status == 200 and 'class="error"' not in page.body, page.text
        print(f"{statistics.median(times) * 1000:6.0f} ms {len(page.body) >> 10:5} KiB  {path}", flush=True)


def main():
    lab = Lab()
    try:
        crowd(lab.up(heads=1), 10_000)
        measure(lab.administrator())
    finally:
        lab.down()


if __name__ == "__main__":
    main()
