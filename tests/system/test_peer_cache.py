"""Heads read each other's caches, through the real libfabric, once a network is named."""
import os
import random

from harness import wait_until

NETWORK = "198.18.0.0/24"
PAGE = 4096
PAGES = 4096


def read_pages(client, pages):
    with client.opened("file", os.O_RDONLY) as file:
        return [client.pread(file, PAGE, page * PAGE) for page in pages]


def peer_caches(lab):
    return [head["peer_cache"] for head in lab.status()["heads"]]


def has_libfabric(lab, head):
    return "libfabric" in lab.run(head, "sh", "-c", 'cat /proc/"$(pidof -s lernasd)"/maps').stdout


def test_a_head_reads_from_a_peer_while_that_is_allowed_and_the_peer_answers(new_lab):
    lab = new_lab(disk_faults=True, cache_size="128M", wide_open=True)
    owner, reader = lab.others(lab.metadata_server())
    data = os.urandom(PAGES * PAGE)
    unread = random.Random(1).sample(range(1, PAGES), PAGES - 1)

    def counter(name):
        return lab.ask(head=reader)["counters"][f"peer_cache_{name}"]

    def read_some(count):
        pages = [unread.pop() for _ in range(count)]
        assert lab.nfs(reader).run(read_pages, pages) == [data[page * PAGE:][:PAGE] for page in pages]

    for wrong in "198.18.0.7/24", "198.18.0.11", "0.0.0.0/0", "example.org":
        refusal = lab.lernas("cluster", "set", "--peer-cache-network", wrong, check=False)
        assert refusal.returncode and "is not a network such as" in refusal.stderr
    assert lab.ask(head=reader)["peer_cache"]["state"] == "off" and not has_libfabric(lab, reader)

    lab.lernas("cluster", "set", "--peer-cache-network", "10.99.0.0/24")
    wait_until(lambda: "no address in 10.99.0.0/24" in str(lab.status()["warnings"]), "the status warns")
    lab.lernas("cluster", "set", "--peer-cache-network", NETWORK)
    wait_until(lambda: all(each["state"] == "on" and len(each["peers"]) == 2 for each in peer_caches(lab)),
               "all heads offer their caches")
    assert [each["address"] for each in peer_caches(lab)] == [head.address for head in lab.heads]
    assert has_libfabric(lab, reader)

    lab.nfs(owner).write_file("file", data)
    assert lab.nfs(reader).run(read_pages, [0]) == [data[:PAGE]]
    for disk in lab.disks:
        lab.disk("slow", disk, milliseconds=10)
    while counter("hits") < 50:
        read_some(25)
    wait_until(lambda: f'lernas_peer_cache_hits_total{{head="{reader}"}} {counter("hits")}\n'
               in lab.lernas("metrics").stdout, "the metrics have the count")

    lab.freeze(owner)
    read_some(20)
    lab.revive(owner)

    lab.lernas("cluster", "set", "--peer-cache-network", "")
    wait_until(lambda: all(each and each["state"] == "off" for each in peer_caches(lab)), "it is off")
    hits = counter("hits")
    read_some(20)
    assert counter("hits") == hits
    assert not any(":7422 " in lab.run(head, "ss", "-ltn").stdout for head in lab.heads)
