"""liblernas's transactions, through the example program, on real heads."""
import struct
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import REPOSITORY, wait_until
from harness.writers import fault

BALANCE = struct.Struct("q")
OPENING = 1_000_000


@pytest.mark.parametrize("kinds", [("relocate", "kill"), pytest.param(("freeze", "cut", "kill"),
                                                                      marks=pytest.mark.full)], ids="-".join)
def test_transfers_from_three_heads_keep_their_total_through_failovers(lab, directory, kinds):
    accounts, client = [f"{directory[1:]}-{number}" for number in range(5)], lab.nfs(lab.heads[0])
    for account in accounts:
        client.write_file(f"/{account}", BALANCE.pack(OPENING))
    batches, enough = dict.fromkeys(lab.heads, 0), threading.Event()

    def keep_transferring(head):
        while not enough.is_set():
            if lab.run(head, REPOSITORY / "build/tests/lib/transfer", "main", lab.share, 10, *accounts,
                       check=False).returncode == 0:
                batches[head] += 1
            else:
                enough.wait(0.2)

    def await_progress(heads):
        before = dict(batches)
        wait_until(lambda: all(batches[head] > before[head] + 1 for head in heads), "transfers go on", 120)

    with ThreadPoolExecutor() as pool:
        ended = pool.map(keep_transferring, lab.heads)
        try:
            for kind in kinds:
                await_progress(lab.heads)
                server = lab.metadata_server()
                with fault(lab, kind, server):
                    await_progress(lab.others(server))
        finally:
            enough.set()
        list(ended)
    balances = [BALANCE.unpack(client.read_file(f"/{account}"))[0] for account in accounts]
    assert sum(balances) == len(accounts) * OPENING and set(balances) != {OPENING}
    lab.check()
