"""The Linux kernel's own SMB client."""
import pytest

from nfs.kernel import Kernel

pytestmark = pytest.mark.full


@pytest.fixture(scope="module")
def kernel(shared_lab):
    with Kernel(shared_lab) as guest:
        # On a busy machine, loading these in the middle of a negotiation makes the client give it up.
        guest.run("modprobe -d /run -a cifs ctr gcm ghash_generic sha512_generic cmac hmac nls_utf8")
        yield guest


@pytest.fixture
def mount(lab, kernel, directory):
    """mount(head) gives the test's directory in the guest."""
    def through(head, *more):
        options = [f"ip={head.vip}", f"user={lab.user}", f"pass={lab.password}", "hard", "mfsymlinks", *more]
        return kernel.mount(f"//{head.vip}/{lab.share}", "cifs", ",".join(options)) + directory
    yield through
    kernel.run("umount --all --types cifs")


def test_a_copy_rides_through_a_power_off(lab, kernel, mount):
    victim, other = lab.metadata_server(), lab.others(lab.metadata_server())[0]
    top = mount(victim)
    kernel.run("head -c 32M /dev/urandom >/tmp/source; mkfifo /tmp/halfway /tmp/onward")
    # One open file throughout, with no flush. The second half waits until the power has gone.
    copy = kernel.start("(dd if=/tmp/source bs=1M count=16; echo >/tmp/halfway; read </tmp/onward; "
                        f"dd if=/tmp/source bs=1M skip=16) >{top}/copy")
    kernel.run("read </tmp/halfway")
    lab.kill(victim)
    kernel.run("echo >/tmp/onward")
    copy.result()
    kernel.run(f"cmp /tmp/source {mount(other)}/copy")
    lab.check()


def test_git_tar_and_make_work(kernel, mount, lab):
    top = mount(lab.heads[0])
    kernel.run(f"""
        mkdir /tmp/tree; cp -r /usr/include/linux/netfilter /tmp/tree/; cd /tmp/tree
        # Linux has header files that differ only in case, which SMB cannot hold.
        find . -name '*[A-Z]*' -delete
        printf 'hello: hello.c\\n' >Makefile; echo 'int main(void) {{ return 0; }}' >hello.c
        git init -q; git add .; git -c user.name=test -c user.email=test@localhost commit -qm first
        git clone -q /tmp/tree {top}/clone; git -C {top}/clone fsck --strict
        make -C {top}/clone; {top}/clone/hello
        mkdir {top}/unpacked; tar -c netfilter | tar -x --no-same-owner -C {top}/unpacked
        rsync -rt netfilter {top}/mirror; test -z "$(rsync -rti netfilter {top}/mirror)"
    """)
    kernel.run(f"diff -r /tmp/tree/netfilter {mount(lab.heads[1])}/unpacked/netfilter")


def test_clients_of_two_heads_update_one_sqlite_database(lab, kernel, mount):
    # SQLite's usual locking turns a shared lock into an exclusive one, which SMB cannot do.
    first, second = (f"sqlite3 -vfs unix-dotfile -cmd '.timeout 120000' {mount(head, 'nosharesock')}/db"
                     for head in lab.heads[:2])
    kernel.run(f"{first} 'create table counter (n); insert into counter values (0)'")
    jobs = [kernel.start(f"for _ in $(seq 10); do {sqlite} 'update counter set n = n + 1'; done")
            for sqlite in (first, second)]
    for job in jobs:
        job.result()
    assert kernel.run(f"{second} 'select n from counter; pragma integrity_check'") == "20\nok\n"


def test_dbench_runs_clean(lab, kernel, mount):
    assert "Throughput" in kernel.run(f"dbench -t 20 -D {mount(lab.heads[0])} 2")
