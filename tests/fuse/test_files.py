"""What one mount does, the other sees at once."""
import contextlib
import ctypes
import ctypes.util
import errno
import fcntl
import mmap
import os
import shutil
import stat
import struct
import subprocess

import pytest


@contextlib.contextmanager
def opened(path, flags=os.O_RDWR | os.O_CREAT):
    descriptor = os.open(path, flags)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def as_user(directory, script, groups=()):
    return subprocess.run(["sh", "-ec", script], cwd=directory, user=5001, group=5001, extra_groups=groups,
                          capture_output=True, text=True, timeout=30)


def test_a_tree_of_every_kind_of_file_comes_back_identical(views, tmp_path):
    subprocess.run(["bash", "-ec", f"""
        mkdir -p tree/sub/empty; cd tree
        head -c 3000000 /dev/urandom >large; ln large 'hard link'; ln -s ../large sub/symlink; mkfifo pipe
        mknod null c 1 3; truncate -s 20M sparse; touch -d '1999-01-02 03:04:05.123456789' größe
        touch sub/{{1..200}}; chown 5001:5002 large; chmod 4751 large; chmod 2750 sub
        tar --format=pax -cf ../tree.tar .
        tar -C {views[0]} -xpf ../tree.tar
        tar -C {views[1]} --compare -f ../tree.tar
        diff <(find | sort) <(cd {views[1]}; find | sort)
        rm -r {views[1]}/*"""], cwd=tmp_path, check=True, timeout=120)
    assert os.listdir(views[0]) == []


def test_names_and_attributes_are_never_out_of_date(views):
    here, there = (view / "file" for view in views)
    assert not there.exists()
    here.write_text("contents")
    assert there.stat().st_size == 8
    here.chmod(0o600)
    assert stat.S_IMODE(there.stat().st_mode) == 0o600
    here.rename(views[0] / "renamed")
    assert not there.exists()


def test_an_open_file_reads_what_was_just_written(views):
    with opened(views[0] / "file") as writer, opened(views[1] / "file") as reader:
        for round in range(50):
            data = bytes([round]) * (5000 + round % 2)
            os.pwrite(writer, data, 0)
            assert os.pread(reader, len(data), 0) == data


def test_direct_io_sees_and_is_seen(views):
    block = mmap.mmap(-1, 8192)
    block.write(b"direct" * 1000)
    with opened(views[0] / "file", os.O_RDWR | os.O_CREAT | os.O_DIRECT) as direct:
        os.pwrite(direct, block, 0)
        with opened(views[1] / "file") as cached:
            assert os.pread(cached, 8192, 0) == block[:]
            os.pwrite(cached, b"cached", 0)
        assert os.preadv(direct, [block], 0) == 8192
    assert block[:12] == b"cacheddirect"


def asynchronously(command, descriptor, block, offset):
    """One read (0) or write (1) with the kernel's AIO."""
    aio = ctypes.CDLL(ctypes.util.find_library("aio"))
    context, event = ctypes.c_void_p(), (ctypes.c_int64 * 4)()
    address = ctypes.addressof(ctypes.c_char.from_buffer(block))
    call = ctypes.c_char_p(struct.pack("16xHhIQQq16x", command, 0, descriptor, address, len(block), offset))
    assert aio.io_setup(1, ctypes.byref(context)) == 0
    assert aio.io_submit(context, 1, ctypes.byref(call)) == 1
    assert aio.io_getevents(context, 1, 1, event, None) == 1
    aio.io_destroy(context)
    if event[2] < 0:
        raise OSError(-event[2], os.strerror(-event[2]))
    return event[2]


@pytest.mark.parametrize("write", [os.pwrite, lambda *arguments: asynchronously(1, *arguments)],
                         ids=["pwrite", "aio"])
@pytest.mark.parametrize("flags", [os.O_RDWR | os.O_DIRECT, os.O_WRONLY | os.O_DIRECT, os.O_RDWR],
                         ids=["read-write", "write-only", "direct only later"])
def test_a_failed_direct_write_cuts_off_nothing_but_a_truncation_after_it_does(views, flags, write):
    unmapped = (ctypes.c_char * 4096).from_address(4096)
    with opened(views[0] / "file", flags | os.O_CREAT) as direct:
        fcntl.fcntl(direct, fcntl.F_SETFL, os.O_DIRECT)
        (views[1] / "file").write_bytes(b"from another head")
        with pytest.raises(OSError) as failed:
            write(direct, unmapped, 0)
        assert failed.value.errno == errno.EFAULT
        assert (views[1] / "file").read_bytes() == b"from another head"
        os.ftruncate(direct, 0)
        assert (views[1] / "file").read_bytes() == b""


def test_an_asynchronous_direct_read_sees_what_was_just_appended(views):
    with opened(views[0] / "file", os.O_RDWR | os.O_CREAT | os.O_DIRECT) as direct:
        (views[1] / "file").write_bytes(bytes(4096))
        assert asynchronously(0, direct, mmap.mmap(-1, 4096), 0) == 4096


def test_a_mapping_is_published_by_msync_and_refreshed_by_fstat(views):
    (views[0] / "file").write_bytes(bytes(8192))
    with opened(views[0] / "file") as writer, opened(views[1] / "file") as reader:
        with mmap.mmap(writer, 0) as written, mmap.mmap(reader, 0) as read:
            assert read[4096:4102] == bytes(6)
            written[4096:4102] = b"mapped"
            written.flush()
            os.fstat(reader)
            assert read[4096:4102] == b"mapped"


def test_appenders_on_two_mounts_lose_no_line(views):
    script = "for n in $(seq 300); do echo $0 $n; done >>log"
    appenders = [subprocess.Popen(["sh", "-c", script, name], cwd=view) for name, view in zip("ab", views)]
    assert [appender.wait(60) for appender in appenders] == [0, 0]
    assert sorted((views[0] / "log").read_text().splitlines()) == sorted(
        f"{name} {number}" for name in "ab" for number in range(1, 301))


def test_an_open_file_outlives_its_name(views):
    with opened(views[0] / "file") as file:
        os.write(file, b"contents")
        (views[1] / "file").unlink()
        assert os.fstat(file).st_nlink == 0
        assert os.pread(file, 100, 0) == b"contents"


def test_holes_are_found_and_punched(views):
    with opened(views[0] / "file") as writer, opened(views[1] / "file") as reader:
        os.posix_fallocate(writer, 0, 1 << 22)
        os.pwrite(writer, b"x" * 8192, 1 << 20)
        assert os.lseek(reader, 0, os.SEEK_DATA) == 1 << 20
        subprocess.run(["fallocate", "--punch-hole", "-o", "1M", "-l", "4K", views[0] / "file"], check=True)
        assert os.lseek(reader, 0, os.SEEK_DATA) == (1 << 20) + 4096
        assert os.lseek(reader, 0, os.SEEK_END) == 1 << 22


def test_extended_attributes_of_users_are_kept_and_others_refused(views):
    os.setxattr(views[0], "user.large", value := os.urandom(60000))
    assert os.listxattr(views[1]) == ["user.large"]
    assert os.getxattr(views[1], "user.large") == value
    os.removexattr(views[1], "user.large")
    assert os.listxattr(views[0]) == []
    with pytest.raises(OSError) as refused:
        os.setxattr(views[0], "trusted.name", b"")
    assert refused.value.errno == errno.EOPNOTSUPP


def test_a_user_has_the_rights_of_all_of_its_groups_and_no_more(views):
    subprocess.run(["sh", "-ec", """
        echo secret >file; chgrp 6039 file; chmod 640 file; mkdir -m 711 closed
        install -m 744 /bin/true program; install -m 711 /bin/true unreadable"""], cwd=views[0], check=True)
    assert as_user(views[1], "cat file; ./unreadable", range(6000, 6040)).stdout == "secret\n"
    for script in ("cat file", "echo >file", "ls closed", "touch closed/new", "./program"):
        assert "Permission denied" in as_user(views[1], script).stderr
    assert "not permitted" in as_user(views[1], "chmod 666 file").stderr
    assert (views[0] / "file").read_text() == "secret\n"


@pytest.mark.parametrize("script", ["echo >>file", "echo 1<>file", "truncate -s 1 file"])
def test_a_users_write_clears_the_set_id_bits(views, script):
    (views[0] / "file").touch()
    (views[0] / "file").chmod(0o6777)
    assert as_user(views[1], script).stderr == ""
    assert stat.S_IMODE((views[0] / "file").stat().st_mode) == 0o777


def test_killing_some_callers_in_mid_call_disturbs_no_other(views):
    (views[0] / "file").write_bytes(data := os.urandom(1 << 20))
    for round in range(20):
        writer = subprocess.Popen(["dd", "if=/dev/zero", f"of={views[1]}/victim", "bs=4k", "oflag=sync",
                                   "count=20000", "status=none"])
        assert (views[1] / "file").read_bytes() == data
        writer.kill()
        writer.wait(30)
    assert set((views[0] / "victim").read_bytes()) <= {0}


def test_copy_file_range_shares_blocks_and_the_copies_then_differ(views):
    here, there = views
    data = os.urandom((32 << 20) + 5)
    with open(here / "original", "w+b") as original, open(here / "copy", "wb") as copy:
        original.write(data)
        original.flush()
        os.fsync(original.fileno())
        free = shutil.disk_usage(here).free
        assert os.copy_file_range(original.fileno(), copy.fileno(), 1 << 40, 0, 0) == len(data)
        assert free - shutil.disk_usage(here).free < len(data) / 4
        assert os.copy_file_range(original.fileno(), copy.fileno(), 10, 1, 4090) == 10
    assert (there / "copy").read_bytes() == data[:4090] + data[1:11] + data[4100:]
    assert (there / "original").read_bytes() == data


def test_a_fifo_or_a_socket_is_opened_only_with_the_right_to(views):
    for name, mode in ("private", 0o600), ("readable", 0o644):
        os.mkfifo(views[0] / name)
        (views[0] / name).chmod(mode)
    os.mknod(views[0] / "socket", stat.S_IFSOCK | 0o644)

    def refused(statement):
        result = as_user(views[1], f"/usr/bin/python3 -c 'import os, socket; {statement}'")
        return "PermissionError" in result.stderr
    assert refused('os.open("private", os.O_RDONLY | os.O_NONBLOCK)')
    assert refused('os.open("private", os.O_PATH)')
    assert refused('os.open("readable", os.O_RDWR)')
    assert refused('socket.socket(socket.AF_UNIX).connect("socket")')
    assert not refused('os.open("readable", os.O_RDONLY | os.O_NONBLOCK)')
    assert as_user(views[1], "ls -l; mv private other; rm -f other socket").stderr == ""
