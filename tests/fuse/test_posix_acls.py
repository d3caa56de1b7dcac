"""Linux's tools bring POSIX ACLs along. The kernel, on the local filesystem, says what those mean."""
import os
import re
import shutil
import struct
import subprocess
import tempfile
from pathlib import Path

import pytest

from harness import REPOSITORY

TREE = """
    mkdir -p team/{private,plain,drop} masked
    touch team/{report,public,secret,program} team/{private,plain}/file masked/file
    chown -R 5001:6001 .; chmod 755 . masked; chmod 2750 team team/plain; chmod 700 team/private
    chmod 640 team/plain/file team/report; chmod 644 team/public; chmod 600 team/secret
    chmod 4700 team/program; chmod 1700 team/drop
    setfacl -m u:5002:rwx,g:6002:rx,d:u:5002:rwx,d:g:6002:rx,d:u:5004:-,d:o:- team
    setfacl -m u:5002:rw,u:5003:- team/report
    setfacl -m u:5002:rx team/program
    setfacl -m g:6002:wx team/drop
    setfacl -m u:5002:rwx,g:6002:rw,m:r,o:- masked/file
    getfacl -d team | setfacl -d -M- team/private
"""
USERS = [(5001, []), (5002, []), (5003, [6001]), (5004, [6001, 6002]), (5005, [6002]), (5006, [6001]),
         (5007, [])]
COPIES = {
    "rsync": "rsync -aHAX --numeric-ids {source}/ {target}/",
    "rsync without -X": "rsync -aA {source}/ {target}/",
    "cp": "cp -a {source}/. {target}/",
    "tar": "tar --acls -C {source} -cf - . | tar --acls -C {target} -xpf -",
    "setfacl": "cp -r {source}/. {target}/; cd {source}; getfacl -Rn . | (cd {target}; setfacl --restore=-)",
}


def shell(script, directory="/", **options):
    return subprocess.run(["bash", "-eo", "pipefail", "-c", script], cwd=directory, check=True, timeout=60,
                          stdout=subprocess.PIPE, text=True, **options).stdout


def described(top):
    """What Linux's tools show, and what each user may do."""
    paths = " ".join(sorted(shell("find .", top).split()))
    probe = f"for p in {paths}; do for t in -r -w -x; do [ ! $t $p ] || echo $t $p; done; done"
    return (shell(f"stat -c '%n %A %u %g' {paths}; getfacl -n {paths}", top).splitlines(),
            {uid: shell(probe, top, user=uid, group=uid, extra_groups=groups) for uid, groups in USERS})


@pytest.fixture
def local():
    path = Path(tempfile.mkdtemp(prefix="lernas-acls-", dir="/var/tmp"))
    path.chmod(0o755)
    yield path
    shutil.rmtree(path)


@pytest.fixture
def source(local):
    (local / "source").mkdir()
    shell(TREE, local / "source")
    return local / "source"


@pytest.mark.parametrize("program", COPIES)
def test_a_copy_gives_everybody_what_the_original_does(source, views, program):
    shell(COPIES[program].format(source=source, target=views[0]))
    assert described(views[1]) == described(source)


def test_rsync_again_changes_nothing_but_what_has_changed(source, views):
    def copy():
        return shell(COPIES["rsync"].format(source=source, target=views[0]) + " --itemize-changes")
    copy()
    assert copy() == ""
    shell("""chmod g-w team/report; chmod g+w masked/file; setfacl -b team/program; setfacl -k team/private
             echo new >team/new; setfacl -b team/new; chmod 640 team/new""", source)
    copy()
    assert described(views[1]) == described(source)
    assert copy() == ""


def test_modes_owners_and_acls_can_be_set_in_any_order(source, views):
    shell(COPIES["cp"].format(source=source, target=views[0]))
    for step in ("chmod 600 team/report", "chown 5002:6002 team/report", "chmod 2660 team/report",
                 "setfacl -m u:5007:r team/report", "setfacl -x u:5003 team/report", "chmod 777 masked/file",
                 "touch team/new; mkdir team/folder; touch team/folder/new", "chown 5003 team/program",
                 "setfacl -m m:r team/report; setfacl -b team/report", "setfacl -k team; touch team/last"):
        for top in source, views[0]:
            shell(step, top)
        ours, theirs = described(views[1]), described(source)
        assert ours[1] == theirs[1], step


def test_only_the_owner_changes_an_acl_or_its_mask(source, views):
    shell(COPIES["cp"].format(source=source, target=views[0]))
    for command in "chmod 666 team/report", "setfacl -m u:5007:r team/report":
        with pytest.raises(subprocess.CalledProcessError):
            shell(command, views[0], user=5002, group=5002)
        assert described(views[1]) == described(source)
        for top in source, views[0]:
            shell(command, top, user=5001, group=5001)
        assert described(views[1]) == described(source)


@pytest.mark.parametrize("program", ["rsync", "cp"])
def test_an_acl_that_posix_cannot_express_is_copied_whole_even_under_a_default_acl(views, local, program):
    deletion_only = struct.pack("<6I", 0, 1, 0, 0, 0x10000, 5002)
    (views[0] / "from/folder").mkdir(parents=True)
    (views[0] / "from/file").touch()
    shell("setfacl -m d:u:5003:rwx from; mkdir to", views[0])
    for name in "file", "folder":
        os.setxattr(views[0] / "from" / name, "trusted.lernas.acl", deletion_only)
    shell(COPIES["rsync"].format(source=views[0] / "from", target=local))
    for _ in range(2):
        shell(COPIES[program].format(source=local, target=views[0] / "to"))
        for name in "file", "folder":
            assert os.getxattr(views[1] / "to" / name, "trusted.lernas.acl") == deletion_only


def test_the_manuals_move_binds_nfs_clients_and_outlives_a_backup(lab, source, local):
    def follow(page, program):
        manual = (REPOSITORY / f"docs/admin/{page}.md").read_text()
        lines = re.findall(rf"^    ({program} .*)", manual, re.MULTILINE)
        assert lines
        for line in lines:
            line = line.replace("old-server:/srv/hr", str(source)).replace("/backup", str(local))
            lab.run("head1", "sh", "-c", line.replace("/mnt/hr", top))

    def assert_in_force():
        ann, bob, cay = (lab.nfs("head2", share="moved", uid=uid, gid=gid)
                         for uid, gid in ((5002, 5002), (5003, 6001), (5006, 6001)))
        ann.write_file("/team/report", b"by a named user")
        assert cay.read_file("/team/report") == b"by a named user"
        for forbidden in (lambda: bob.read_file("/team/report"), lambda: cay.write_file("/team/report", b"x"),
                          lambda: ann.write_file("/masked/file", b"x"), lambda: cay.mkdir("/team/new")):
            with pytest.raises(PermissionError):
                forbidden()
        ours, theirs = (lab.run("head1", "sh", "-c", f"cd {tree}; find . | sort | xargs getfacl -n").stdout
                        for tree in (top, source))
        assert ours == theirs
    lab.lernas("share", "create", "moved")
    with lab.mounted("head1", "moved") as top:
        follow("moving-in", "rsync .*old-server:/srv/hr/")
        assert_in_force()
        lab.lernas("snapshot", "create", "moved", "nightly")
        for program in "tar", "rsync":
            lab.run("head1", "rm", "-r", f"{top}/team", f"{top}/masked")
            follow("backup", program)
            assert_in_force()
    lab.disconnect_clients()
    lab.lernas("share", "delete", "moved", "--yes")
