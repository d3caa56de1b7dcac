"""What people type every day, through Linux's own clients, on a share as a real cluster makes it."""
import re
import uuid

import pytest

from harness import DEBIAN
from harness.identities import USER_UID, USERS_GID
from nfs import v4
from nfs.kernel import Kernel, as_user
from nfs.v4 import V4

pytestmark = pytest.mark.full

CLUB = 5003
NFS_VERSIONS = ["3", "4.0", "4.2"]

# Each runs in an empty directory of the mount. $LOCAL is a tree on another filesystem. None may print a word.
ANYWHERE = {
    "cp -p": "cp -p $LOCAL/file .; cmp file $LOCAL/file; same %Y file",
    "cp -a": "cp -a $LOCAL/. copy; diff -r copy $LOCAL; cp -a copy again; diff -r again $LOCAL",
    "install": "install -m 644 $LOCAL/file one; install -D -m 755 $LOCAL/file a/b/two; cmp one a/b/two",
    "sed -i": "echo old >file; sed -i s/old/new/ file; [[ $(<file) == new && $(ls -A) == file ]]",
    "mv from a local disk": "cp -a $LOCAL $HOME/moved; mv $HOME/moved .; diff -r moved $LOCAL",
    "mv to a local disk": "cp -r $LOCAL out; mv out $HOME/back; diff -r $HOME/back $LOCAL; [[ ! -e out ]]",
    "mv elsewhere": "mkdir -p a/b c; echo 1 >a/b/f; echo 2 >c/f; mv a/b/f c; mv c a; grep -qx 1 a/c/f",
    "tar -xp": "tar -C $LOCAL -cf - . | tar -xpf -; diff -r . $LOCAL; same %Y file",
    "rsync -a": "rsync -a $LOCAL/ copy; rsync -rt --checksum --itemize-changes $LOCAL/ copy",
    "git": """git clone -q $HOME/origin clone; cd clone; echo more >>file; git commit -qam second; git gc -q
              git fsck --strict; git status --short""",
    "touch -d": "touch -d @1000000000 file; [[ $(stat -c %Y file) == 1000000000 ]]; touch file",
    "ln": "echo 1 >file; ln file other; echo 2 >other; rm other; grep -qx 2 file",
    "flock": "flock file true; flock -s file true; exec 8>file; flock 8; ! flock -n file true 2>/dev/null",
    "an editor's save": """echo 1 >file; echo >.file.swp; mv file file~; echo 2 >file; chmod 644 file
                           sync file
                           echo 3 >file.new; mv file.new file; rm .file.swp file~; grep -qx 3 file""",
    "truncate, append": "truncate -s 5M file; echo 1 >>file; truncate -s 3 file; [[ $(wc -c <file) == 3 ]]",
    "gzip": "cp $LOCAL/file .; gzip file; gunzip file.gz; cmp file $LOCAL/file",
    "a program": "cp /bin/true .; chmod +x true; ./true",
    "df, du and rm": "cp -r $LOCAL tree; df . >/dev/null; du -s . >/dev/null; rm -rf tree; ls -A",
}
# A cifs mount shows one owner and one mode for every file, and makes no special files.
ON_NFS = {
    "modes": """cp -a $LOCAL/. .; same %a file; same %a read-only; same %a directory
                install -m 640 file made; sed -i s/a/b/ made; is 640 made
                chmod 2750 directory; is 2750 directory""",
    "umask": "umask 027; touch file; mkdir folder; mkfifo pipe; is 640 file; is 750 folder; is 640 pipe",
    "mktemp": "is 600 $(mktemp -p .); is 700 $(mktemp -d -p .)",
    "chown and chgrp": f"""touch file; chown {USER_UID} file; chgrp {CLUB} file
                           [[ $(stat -c %g file) == {CLUB} ]]
                           ! chown 0 file 2>/dev/null""",
    "symbolic links": """ln -s file $HOME/link; touch -h -d @1000000000 $HOME/link; cp -a $HOME/link .
                         mv $HOME/link moved; rsync -a link synced; [[ $(readlink synced) == file ]]""",
    "a second rsync": "rsync -a $LOCAL/ copy; rsync -a --itemize-changes $LOCAL/ copy",
    "a file that is removed while open": "echo 1 >file; exec 8<file; rm file; grep -qx 1 <&8",
}
PRELUDE = """
    LOCAL=$HOME/tree
    same() { [[ $(stat -c $1 $2) == $(stat -c $1 $LOCAL/$2) ]] || echo "$2 differs in $1"; }
    is() { [[ $(stat -c %a $2) == $1 ]] || stat -c "%n has mode %a, not $1" $2; }"""
MAKE_HOME = """
    mkdir -p $HOME/tree/directory; cd $HOME/tree
    head -c 300000 /dev/urandom >file; echo 1 >directory/größe; echo 2 >read-only
    chmod 640 file; chmod 444 read-only; chmod 750 directory; touch -d @1000000000 file
    git config --global user.name test; git config --global user.email test@example.org
    cp -r . ../origin; cd ../origin; git init -q; git add .; git commit -qm first"""


@pytest.fixture(scope="module")
def share(shared_lab):
    name = f"everyday-{uuid.uuid4().hex[:8]}"
    shared_lab.lernas("share", "create", name)
    yield name
    shared_lab.lernas("share", "delete", name, "--yes")


@pytest.fixture(scope="module")
def kernel(shared_lab, share):
    with Kernel(shared_lab) as guest:
        yield guest


def complaints(kernel, top, commands, wrap):
    """What each command printed, if it did, or failed."""
    home = f"export HOME=/tmp/{uuid.uuid4().hex}"
    kernel.run(wrap(f"{home}; {MAKE_HOME}"))
    outcomes = {name: kernel.start(wrap(f'{home}; {PRELUDE}; cd "$(mktemp -d -p {top})"; {script}')).outcome()
                for name, script in commands.items()}
    return {name: outcome for name, outcome in outcomes.items() if outcome != (0, "")}


@pytest.mark.parametrize("version", NFS_VERSIONS)
def test_everyday_commands_work_over_nfs(lab, kernel, share, version):
    top = kernel.mount_nfs(lab.heads[1], share, version)
    assert kernel.run(f"stat -c '%a %u %g' {top}; ! touch {top}/file 2>/dev/null") == f"775 0 {USERS_GID}\n"
    assert complaints(kernel, top, ANYWHERE | ON_NFS, lambda script: as_user(script, groups=[CLUB])) == {}


def test_everyday_commands_work_over_cifs(lab, kernel, share):
    top = kernel.mount_cifs(lab.heads[1], share)
    assert complaints(kernel, top, ANYWHERE, lambda script: script) == {}


def inheriting_directory(lab, share):
    """As Windows would set it up: all rights for a group, passed on to all below, and none for the owner."""
    name = uuid.uuid4().hex
    lab.nfs(lab.heads[0], share=share).mkdir(f"/{name}")
    owner = V4(lab, lab.heads[0], f"/{name}", share=share)
    flags = v4.FILE_INHERIT | v4.DIRECTORY_INHERIT | v4.GROUP
    owner.set_acl(owner.top, [(v4.ALLOW, flags, v4.EVERY_RIGHT, str(USERS_GID))])
    return name


@pytest.mark.parametrize("version", ["3", "4.2"])
def test_everyday_commands_work_under_an_inherited_acl_over_nfs(lab, kernel, share, version):
    top = f"{kernel.mount_nfs(lab.heads[1], share, version)}/{inheriting_directory(lab, share)}"
    found = complaints(kernel, top, ANYWHERE, as_user)
    if DEBIAN >= 13 and version != "3":  # its mv says that a local disk cannot keep an NFSv4 ACL
        status, said = found.pop("mv to a local disk")
        assert status == 0
        assert re.fullmatch(r"(mv: preserving permissions for .*: Operation not supported\n)+", said), said
    assert found == {}

    kernel.run(as_user(f"cd {top}; mkdir made; cp /bin/true made/copy; umask 077; echo >made/private"))
    colleague = f"cd {top}; cmp made/copy /bin/true; echo >made/reply; ! cat made/private"
    assert "Permission denied" in kernel.run(as_user(colleague, uid=5001))
    assert "Permission denied" in kernel.run(as_user(f"! cat {top}/made/copy", uid=5002, gid=5002))


def test_everyday_commands_work_under_an_inherited_acl_over_cifs(lab, kernel, share):
    top = f"{kernel.mount_cifs(lab.heads[1], share)}/{(name := inheriting_directory(lab, share))}"
    assert complaints(kernel, top, ANYWHERE, lambda script: script) == {}

    kernel.run(f"cd {top}; mkdir made; echo 1 >made/file")
    lab.nfs(lab.heads[0], share=share, uid=5001).write_file(f"/{name}/made/file", b"a colleague's")
