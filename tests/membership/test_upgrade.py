"""Heads of different releases in one cluster. A lab head runs the programs of the tree that started it."""
import shutil

import pytest

from harness import wait_until
from harness.lab import REPOSITORY, Lab
from harness.writers import Writers

BUILD = REPOSITORY / "build"


def spoken(lab, head):
    return next(row["levels"] for row in lab.status(head)["heads"] if row["name"] == head.name)


@pytest.fixture
def release(lab, tmp_path_factory):
    """Makes the lab as seen from a release whose levels are this one's highest, moved by so much."""
    now = {subsystem: levels["highest"] for subsystem, levels in spoken(lab, lab.heads[0]).items()}

    def make(**ranges):
        tree = tmp_path_factory.mktemp("release")
        for source in BUILD / "bin", BUILD / "tests/membership/other-release":
            shutil.copytree(source, tree / "bin", dirs_exist_ok=True)
        for part in "etc", "lib", "share", "web":
            (tree / part).symlink_to(BUILD / part)
        (tree / "speaks").write_text("".join(
            f"{subsystem} {' '.join(str(level + step) for step in ranges.get(subsystem, (0, 0)))}\n"
            for subsystem, level in now.items()))
        return Lab(lab.path, tree / "bin/lernas").load()

    make.now = now
    yield make
    for head in lab.heads:
        if any(levels["highest"] != now[subsystem] for subsystem, levels in spoken(lab, head).items()):
            lab.kill(head)


def running(lab, heads):
    """The levels at which the cluster runs, which all of these heads must agree on."""
    views = [{subsystem: levels["running"] for subsystem, levels in spoken(lab, head).items()}
             for head in heads]
    return views[0] if all(view == views[0] for view in views) else None


def upgrade(lab, head, release):
    lab.drain(head)
    lab.command("kill", head)
    release.command("start", head)
    lab.resume(head)


@pytest.mark.full
def test_the_level_rises_with_the_last_head_and_clients_only_pause(lab, directory, release):
    newer = release(manager=(0, 2), config=(0, 1), filesystem=(0, 1))
    newest = release(manager=(0, 3), config=(0, 0), filesystem=(0, 1))
    writers = Writers(lab, directory, [("nfs3", head) for head in lab.heads])
    for head, tree in zip(lab.heads, (newer, newest, newer)):
        assert running(lab, lab.heads) == release.now
        upgrade(lab, head, tree)
        writers.await_progress()
    assert running(lab, lab.heads) == {**release.now, "manager": release.now["manager"] + 2,
                                       "filesystem": release.now["filesystem"] + 1}

    upgrade(lab, lab.heads[1], lab)
    assert running(lab, lab.heads) == release.now, "a head can go back"
    assert [outcome.errors for outcome in writers.stop().values()] == [[]] * 3
    lab.check()


@pytest.mark.parametrize("subsystem", ["filesystem", pytest.param("manager", marks=pytest.mark.full)])
def test_a_head_that_shares_no_level_is_refused_and_every_head_says_why(lab, directory, release, subsystem):
    stranger = lab.others(lab.metadata_server())[-1]
    level = release.now[subsystem]
    reason = f'speaks "{subsystem}" at levels {level + 1} to {level + 2}, but the cluster at'
    lab.kill(stranger)
    started = release(**{subsystem: (1, 2)}).command("start", stranger, check=False)
    assert started.returncode == 1 and reason in started.stderr

    for head in lab.heads:
        wait_until(lambda: reason in lab.lernas("status", head=head).stdout, f"{head} tells the reason")
    assert not lab.status(stranger)["quorate"]
    assert running(lab, lab.others(stranger)) == release.now
    assert lab.run(stranger, "pidof", "lernasd", check=False).stdout == ""
    lab.nfs(stranger).write_file(f"{directory}/file", b"another head serves its address")
