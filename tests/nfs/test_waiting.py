"""Requests that wait for the disks hold up no others."""
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import wait_until
from nfs.v3 import V3
from nfs.v4 import V4

pytestmark = pytest.mark.full
GANESHA_THREADS = 200


def test_the_cache_answers_while_more_writes_wait_than_ganesha_has_threads(new_lab):
    lab = new_lab(disk_faults=True, cache_size="128M")
    head = lab.others(lab.metadata_server())[0]
    bystander = V3(lab, head)
    cached = bystander.create("cached")
    bystander.write(cached, b"at hand")
    assert bystander.read(cached) == b"at hand"

    shared = V3(lab, head, uid=4999, groups=[77]).create("shared", mode=0o664, gid=77)
    pages = [os.urandom(4096) for _ in range(GANESHA_THREADS + 60)]
    writers = []
    for number in range(len(pages)):
        client = (V3, V4)[number % 2](lab, head, uid=5000 + number, gid=5000, groups=[77])
        writers.append((client, client.open("shared") if number % 2 else shared))

    with ThreadPoolExecutor(len(pages)) as pool:
        lab.disk("hang", "disk1", head=head)
        try:
            writes = [pool.submit(client.write, file, pages[number], 4096 * number)
                      for number, (client, file) in enumerate(writers)]
            wait_until(lambda: all(write.running() for write in writes), "every write is on its way")
            for _ in range(20):
                assert bystander.read(cached) == b"at hand"
            assert not any(write.done() for write in writes)
        finally:
            lab.disk("restore", "disk1")
        for write in writes:
            write.result()

        # Through a head that has none of it, so that reads wait too.
        cold = [V3(lab, lab.others(head)[0]) for _ in pages]
        lab.disk("slow", "disk1"), lab.disk("slow", "disk2")
        assert list(pool.map(lambda number: cold[number].read(shared, 4096 * number, 4096),
                             range(len(pages)))) == pages
