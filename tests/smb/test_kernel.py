"""The Linux kernel's own SMB client."""
import shlex

import pytest

from harness import wait_until
from nfs import v4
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
    """mount(head) gives the test's directory in the guest, with no option that the test does not name."""
    def through(head, *more):
        options = [f"user={lab.user}", f"pass={lab.password}", *more]
        return kernel.mount(f"//{head.vip}/{lab.share}", "cifs", ",".join(options)) + directory
    yield through
    kernel.run("umount --all --types cifs")


@pytest.mark.parametrize("size, cache", [(32 << 20, "strict"), (1 << 20, "none")])
@pytest.mark.parametrize("fault", ["kill", "drain"])
def test_a_copy_rides_through_the_loss_of_its_head(lab, kernel, mount, fault, size, cache):
    victim, other = lab.metadata_server(), lab.others(lab.metadata_server())[0]
    top = mount(victim, "hard", f"cache={cache}")
    kernel.run(f"cd /tmp; head -c {size} /dev/urandom >source; rm -f halfway onward; mkfifo halfway onward")
    # One open file throughout. The second half waits until the head has gone.
    dd, half = "dd if=/tmp/source bs=16K status=none", size // 2 // 16384
    copy = kernel.start(f"""({dd} count={half}; echo >/tmp/halfway; read </tmp/onward
                             {dd} skip={half} conv=fsync) >{top}/copy""")
    kernel.run("read </tmp/halfway")
    getattr(lab, fault)(victim)
    kernel.run("echo >/tmp/onward")
    assert copy.result() == ""
    kernel.run(f"cmp /tmp/source {mount(other)}/copy")
    lab.check()


@pytest.fixture
def tree(kernel):
    """A tree in the guest's memory, with every kind of file that SMB can carry. Times are in its 100 ns."""
    kernel.run("""
        rm -rf /tmp/tree; mkdir /tmp/tree; cd /tmp/tree
        cp -r /usr/include/asm-generic headers
        head -c 3000000 /dev/urandom >large; ln large 'hard link'; ln -s large symlink
        truncate -s 20M sparse; echo >'12:30?'; echo >größe
        find . -exec touch -h -d '1999-01-02 03:04:05.1234567' {} +""")
    return "/tmp/tree"


def test_a_repository_cloned_through_one_head_is_sound_and_builds_through_another(lab, kernel, mount, tree):
    first, second = (mount(head, "mfsymlinks") for head in lab.heads[:2])
    assert kernel.run(f"""
        cd {tree}; echo 'int puts(const char *); int main(void) {{ return puts("built") < 0; }}' >hello.c
        git init -q; git add .; git -c user.name=test -c user.email=test@example.org commit -qm first
        git clone -q . {first}/clone
        cd {second}/clone; git fsck --strict; git status --short
        make -s hello; ./hello""") == "built\n"


def test_a_tar_archive_keeps_contents_links_and_times(lab, kernel, mount, tree, nfs, directory):
    first, second = (mount(head, "mfsymlinks", "uid=5001", "gid=5001",
                           "file_mode=0644") for head in lab.heads[:2])
    kernel.run(f"""chown -hR 5001:5001 {tree}; tar -C {tree} --format=pax -cf /tmp/tree.tar .
                   tar -C {first} -xpf /tmp/tree.tar""")
    assert kernel.run(f"tar -C {second} --compare -f /tmp/tree.tar") == ""
    assert "12:30?" in nfs.listdir(directory)


def test_a_second_rsync_has_nothing_to_do(lab, kernel, mount, tree):
    first, second = (mount(head, "mfsymlinks") for head in lab.heads[:2])
    kernel.run(f"rsync -aHX {tree}/ {first}/copy; setfattr -n user.colour -v blue {first}/copy/large")
    kernel.run(f"rsync -aHX {first}/copy/ {second}/again")
    assert kernel.run(f"rsync -aHX --checksum --itemize-changes {second}/copy/ {first}/again") == ""
    assert kernel.run(f"rsync -aH --no-perms --checksum --itemize-changes {tree}/ {second}/again") == ""
    assert kernel.run(f"getfattr --absolute-names --only-values -n user.colour {first}/again/large") == "blue"


def test_cp_makes_a_reflink(lab, kernel, mount):
    first, second = (mount(head) for head in lab.heads[:2])
    kernel.run(f"""cd {first}; head -c 3000000 /dev/urandom >source; cp --reflink=always source copy
                   cmp source {second}/copy""")


def test_nfs_and_a_client_that_caches_see_each_others_writes(lab, kernel, mount, nfs, directory):
    top = mount(lab.heads[0])
    holder = kernel.start(f"""mkfifo /tmp/cached /tmp/changed; exec 8<>{top}/file; echo -n SMB >&8
                              echo >/tmp/cached; read </tmp/changed; cat <&8""")
    kernel.run("until test -p /tmp/cached; do sleep 0.1; done; read </tmp/cached")
    assert nfs.read_file(f"{directory}/file") == b"SMB"
    nfs.write_file(f"{directory}/file", b"SMB and NFS")
    kernel.run("echo >/tmp/changed")
    assert holder.result() == " and NFS"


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
    output = kernel.run(f"dbench -t 20 -D {mount(lab.heads[0])} 2")
    assert "Throughput" in output and "ERROR" not in output


LOCKING_WRITER = """
import fcntl, os, sys, time
file = os.open(sys.argv[1], os.O_RDWR | os.O_CREAT)
fcntl.lockf(file, fcntl.LOCK_EX, 10)
open("/tmp/locked", "w").close()
longest, count = 0, 0
while not os.path.exists("/tmp/enough"):
    began = time.monotonic()
    os.pwrite(file, b"%07d\\n" % count, 8 * count)
    longest, count = max(longest, time.monotonic() - began), count + 1
    time.sleep(0.01)
print(count, longest)
"""


@pytest.mark.persistent_handles
def test_a_persistent_handle_keeps_its_lock_through_a_power_off(lab, kernel, new_share):
    share, victim = new_share("--continuous-availability"), lab.metadata_server()
    third = lab.others(victim)[1]
    top = kernel.mount(f"//{victim.vip}/{share}", "cifs",
                       f"user={lab.user},pass={lab.password},persistenthandles,hard,cache=none")
    kernel.run("rm -f /tmp/locked /tmp/enough; mkfifo /tmp/locked")
    writer = kernel.start(shlex.join(["python3", "-c", LOCKING_WRITER, f"{top}/file"]))
    kernel.run("cat /tmp/locked")
    nfs = v4.V4(lab, third, share=share)
    opened = nfs.open("file")
    lab.kill(victim)
    size, answers = nfs.size(opened.handle), set()

    def has_gone_on():
        answers.add(nfs.lock(opened, 0, 10))
        return nfs.size(opened.handle) > size + 800
    wait_until(has_gone_on, "the writer goes on")
    assert nfs.lock(opened, 0, 10) == "DENIED" and answers <= {"DENIED", "GRACE"}
    kernel.run("touch /tmp/enough")
    count, longest = writer.result().split()
    print(f"a pause of {float(longest):.1f} s")
    written = b"".join(b"%07d\n" % number for number in range(int(count)))
    # A client that had opened anew would have left its first handle behind, with the lock, for two minutes.
    wait_until(lambda: nfs.lock(opened, 0, 10) == "GRANTED", "the lock is free", timeout=20)
    nfs.unlock(opened, 0, 10)
    assert lab.smb(third, share=share).read_file("/file") == written
    assert nfs.read(opened, size=len(written) + 1) == written
    nfs.close(opened)
    kernel.run("umount --all --types cifs")
