"""The Linux kernel's own NFS clients."""
import re

import pytest

from harness import wait_until
from nfs.kernel import Kernel, as_user
from nfs.lockers import locker

pytestmark = pytest.mark.full
each_version = pytest.mark.parametrize("version", ["3", "4.2"])


class Account:
    """Runs scripts in the guest as the lab's user."""

    def __init__(self, guest):
        self.guest, self.mount = guest, guest.mount

    def start(self, script):
        return self.guest.start(as_user(script))

    def run(self, script):
        return self.start(script).result()


@pytest.fixture(scope="module")
def booted(shared_lab):
    with Kernel(shared_lab) as guest:
        yield guest


@pytest.fixture
def kernel(lab, booted):
    yield Account(booted)
    booted.run("umount --lazy --all --types nfs,nfs4; rm -rf /tmp/*")


@pytest.fixture
def mount(lab, kernel, directory):
    """Mounts the test's directory through a head."""
    return lambda head, version: kernel.mount(f"{head.vip}:/{lab.share}{directory}", "nfs", f"vers={version}")


@pytest.fixture
def root(lab, booted):
    """Only root keeps owners and makes devices, and only where it is not squashed."""
    lab.unsquash_root()
    return booted


@pytest.fixture
def tree(root):
    """A tree in the guest's memory, with every kind of file."""
    root.run("""
        mkdir /tmp/tree; cd /tmp/tree
        cp -a /usr/include/asm-generic headers
        head -c 3000000 /dev/urandom >large; ln large 'hard link'; ln -s large symlink; mkfifo pipe
        mknod null c 1 3; truncate -s 20M sparse; touch -d '1999-01-02 03:04:05.123456789' größe
        chown 5001:5002 large; chmod 4751 large; chmod 2750 headers""")
    return "/tmp/tree"


@each_version
def test_a_tar_archive_keeps_owners_modes_and_times(lab, root, mount, tree, version):
    first, second = (mount(head, version) for head in lab.heads[:2])
    root.run(f"tar -C {tree} --format=pax -cf /tmp/tree.tar .; tar -C {first} -xpf /tmp/tree.tar")
    assert root.run(f"tar -C {second} --compare -f /tmp/tree.tar") == ""


@pytest.mark.parametrize("version, options", [("3", "-aH"), ("4.2", "-aHX")])
def test_a_second_rsync_has_nothing_to_do(lab, root, mount, tree, version, options):
    first, second = (mount(head, version) for head in lab.heads[:2])
    root.run(f"rsync {options} {tree}/ {first}/copy")
    if "X" in options:
        root.run(f"setfattr -n user.colour -v blue {first}/copy/large")
    root.run(f"rsync {options} {first}/copy/ {second}/again")
    assert root.run(f"rsync {options} --checksum --itemize-changes {second}/copy/ {first}/again") == ""
    assert root.run(f"rsync -aH --checksum --itemize-changes {tree}/ {second}/again") == ""


@each_version
def test_a_user_clones_a_repository_and_builds_in_it(lab, kernel, mount, version):
    first, second = (mount(head, version) for head in lab.heads[:2])
    output = kernel.run(rf"""
        export HOME=/tmp/home; mkdir $HOME; cd $HOME
        git init -q origin; cd origin; cp -r /usr/include/asm-generic .
        echo 'int puts(const char *); int main(void) {{ return puts("built") < 0; }}' >hello.c
        git add .; git -c user.name=test -c user.email=test@example.org commit -qm first
        git clone -q . {first}/clone
        cd {second}/clone; git fsck --strict; git status --short
        make -s hello; ./hello""")
    assert output == "built\n"


@pytest.mark.parametrize("versions", [("3", "3"), ("4.2", "4.2"), ("3", "4.2")], ids="-".join)
def test_clients_of_two_heads_update_one_database(lab, kernel, mount, versions):
    points = [mount(head, version) for head, version in zip(lab.heads, versions)]
    kernel.run(f"sqlite3 {points[0]}/db 'create table counter(n); insert into counter values (0)'")
    jobs = [kernel.start(f"""for _ in $(seq 100); do echo 'update counter set n = n + 1;'; done |
                             sqlite3 -bail -cmd '.timeout 100000' {point}/db""") for point in points]
    for job in jobs:
        job.result()
    output = kernel.run(f"sqlite3 {points[1]}/db 'pragma integrity_check; select n from counter'")
    assert output.split() == ["ok", "200"]


@each_version
def test_dbench_runs_without_an_error(lab, kernel, mount, version):
    output = kernel.run(f"dbench -D {mount(lab.heads[1], version)} -t 10 2")
    # dbench mistakes semaphore 0, the first of a fresh kernel, for a failure.
    output = output.replace("failed to create barrier semaphore", "")
    # It tidies up with files still open, which the client has renamed and itself refuses to remove.
    output = re.sub(r"unlink '\S+/\.nfs\w+' failed - Device or resource busy", "", output)
    assert "Throughput" in output and "ERROR" not in output and "failed" not in output


def test_an_acl_set_with_nfs4_setfacl_is_enforced_on_another_head(lab, kernel, mount):
    first, second = mount(lab.heads[0], "4.2"), mount(lab.heads[1], "3")
    kernel.run(f"cd {first}; umask 077; echo secret | tee granted withheld")
    kernel.run(f"nfs4_setfacl -a A::5001:R {first}/granted")
    assert kernel.guest.run(as_user(f"cat {second}/granted", 5001, 5001)) == "secret\n"
    assert "Permission denied" in kernel.guest.run(as_user(f"! cat {second}/withheld", 5001, 5001))


@each_version
def test_a_blocked_lock_is_granted_when_another_heads_client_lets_go(lab, directory, kernel, mount, version):
    holder = locker("nlm", lab, lab.heads[1], directory)
    assert holder.lock() == "GRANTED"
    point = mount(lab.heads[0], version)
    # Sooner than an NLM client would ask again by itself, which is after 30 s.
    waiter = kernel.start(f"flock --timeout 25 {point}/file touch /tmp/granted")
    kernel.run("sleep 2; test ! -e /tmp/granted")
    holder.unlock()
    waiter.result()


@each_version
def test_a_copy_and_a_lock_ride_through_a_power_off(lab, directory, kernel, mount, version):
    head = lab.metadata_server()
    witness = lab.others(head)[0]
    point = mount(head, version)
    # A write under a lock that was lost fails with EIO.
    copy = kernel.start(f"""
        head -c 4M /dev/urandom >/tmp/piece
        exec 8>{point}/file; flock 8; touch /tmp/locked
        while [[ ! -e /tmp/enough ]]; do cat /tmp/piece
            echo >>/tmp/pieces; sleep 0.1; done >{point}/copy
        echo still mine >&8; sync {point}/file {point}/copy; touch /tmp/copied
        until [[ -e /tmp/release ]]; do sleep 0.1; done""")

    def pieces():
        return int(kernel.run("touch /tmp/pieces; wc -l </tmp/pieces"))

    def kept_out_until(predicate, what):
        def check():
            assert rival.lock() in ("DENIED", "GRACE")
            return predicate()
        wait_until(check, what, timeout=120)

    wait_until(lambda: pieces() >= 3, "the copy is under way")
    rival = locker("4.2", lab, witness, directory)
    lab.kill(head)
    before = pieces()
    kept_out_until(lambda: pieces() >= before + 5, "the copy goes on")
    kernel.run("touch /tmp/enough")
    kept_out_until(lambda: "copied" in kernel.run("ls /tmp"), "the copy is done")
    kept_out_until(lambda: rival.lock() == "DENIED", "the reclaim is over")
    kernel.run("touch /tmp/release")
    copy.result()
    wait_until(lambda: rival.lock() == "GRANTED", "the rival has the lock")
    rival.unlock()

    elsewhere = mount(witness, version)
    kernel.run(f"while read -r; do cat /tmp/piece; done </tmp/pieces | cmp - {elsewhere}/copy")
    assert kernel.run(f"cat {elsewhere}/file") == "still mine\n"
    lab.check()


@each_version
def test_find_sees_no_loop_in_snapshots_and_a_reader_rides_through_a_power_off(lab, share, kernel, version):
    head = lab.metadata_server()
    point = kernel.mount(f"{head.vip}:/{share}", "nfs", f"vers={version}")
    kernel.run(f"cd {point}; mkdir -p a/b; head -c 3M /dev/urandom | tee /tmp/old >a/b/file; sync a/b/file")
    for name in "first", "second":
        lab.lernas("snapshot", "create", share, name)
    kernel.run(f"echo new >{point}/a/b/file")
    assert sorted(kernel.run(f"cd {point}; find . .snapshots -type f").split()) == [
        "./a/b/file", ".snapshots/first/a/b/file", ".snapshots/second/a/b/file"]
    assert "Read-only" in kernel.run(f"! touch {point}/.snapshots/first/new")
    reader = kernel.start(f"""
        cd {point}/.snapshots/first/a
        {{ head -c 4096; touch /tmp/begun; until [[ -e /tmp/go ]]; do sleep 0.1; done; cat; }} <b/file |
            cmp - /tmp/old
        find .. -type f""")
    wait_until(lambda: "begun" in kernel.run("ls /tmp"), "it reads")
    lab.kill(head)
    kernel.run("touch /tmp/go")
    assert reader.result() == "../a/b/file\n"


@each_version
def test_no_change_of_a_name_fails_while_its_address_keeps_moving(lab, kernel, mount, version):
    first, second, _ = lab.heads
    top = mount(first, version)
    workers = [kernel.start(f"""
        mkdir {top}/{number}; cd {top}/{number}; set -o noclobber
        until [ -e /tmp/stop ]; do mkdir a; mv a b; : >b/f; ln b/f b/g; rm b/f b/g; rmdir b; done""")
               for number in range(6)]
    for head in second, first, second, first:
        lab.lernas("address", "move", first.vip, head)
    for _ in range(3):
        lab.kill(first)
        wait_until(lambda: lab.holder(first.vip), "another head serves")
        lab.settle()
    kernel.run("touch /tmp/stop")
    assert [worker.result() for worker in workers] == [""] * len(workers)
