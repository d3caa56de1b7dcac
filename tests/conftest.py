"""The fixtures that every folder of pytest files shares."""
import os
import re
import signal
import uuid
from functools import partial

import pytest

from harness import DEBIAN, SAMBA, Lab

OWN_LABS = pytest.StashKey()


def pytest_addoption(parser):
    parser.addoption("--lab", help="--lab=DIRECTORY: use the lab that is up there, and leave it up")


def end_in_good_order(*_):
    """A run that is told to end still takes its labs down, however often it is told."""
    signal.signal(signal.SIGTERM, lambda *_: None)
    raise KeyboardInterrupt


def pytest_configure():
    for number in signal.SIGHUP, signal.SIGINT, signal.SIGTERM:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, end_in_good_order)


def pytest_collection_modifyitems(config, items):
    def leave_out(marker):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker(marker)])
        items[:] = [item for item in items if not item.get_closest_marker(marker)]

    if not os.environ.get("LERNAS_TEST_FULL"):
        leave_out("full")
    if SAMBA < (4, 25):
        leave_out("persistent_handles")
    if DEBIAN < 13:
        leave_out("delegations")


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    """A failure shows the end of each log that its labs wrote to meanwhile."""
    report = (yield).get_result()
    if report.failed and report.when == "call":
        given = [value for value in getattr(item, "funcargs", {}).values() if isinstance(value, Lab)]
        for used in {*given, *item.stash.get(OWN_LABS, [])}:
            report.sections.append(("the lab's logs", used.log_tails(since=call.start)))


def start_lab(request, kind=Lab, **options):
    lab = kind()
    request.addfinalizer(lab.down)
    request.node.stash.setdefault(OWN_LABS, []).append(lab)
    try:
        return lab.up(**options)
    except Exception as error:
        error.add_note(lab.log_tails())
        raise


@pytest.fixture(scope="session")
def shared_lab(request):
    """The lab behind `lab`, for fixtures that outlive one test."""
    if path := request.config.getoption("--lab"):
        lab = Lab(path).load()
        lab.use_real_defaults()
        return lab
    return start_lab(request)


@pytest.fixture
def lab(shared_lab):
    """Three healthy heads. A test may leave them in any state: they are brought back after it."""
    yield shared_lab
    shared_lab.disconnect_clients()
    try:
        shared_lab.settle()
        shared_lab.squash_root()
    except Exception as error:
        # This test has failed; the next ones still get a lab that works.
        error.add_note(shared_lab.log_tails())
        shared_lab.down()
        shared_lab.drained.clear()
        shared_lab.up()
        raise


@pytest.fixture
def new_lab(request):
    """Starts a lab for this test alone, with the options of Lab.up."""
    return partial(start_lab, request)


@pytest.fixture(scope="module")
def new_module_lab(request):
    """As new_lab, for the tests of one file."""
    return partial(start_lab, request)


@pytest.fixture
def directory(request, lab):
    """The path of a new directory in the share: mode 0775, of the lab's user and the group `users`."""
    path = "/{}-{}".format(re.sub(r"\W+", "-", request.node.name)[:40], uuid.uuid4().hex[:8])
    client = lab.nfs(lab.heads[0])
    client.mkdir(path, 0o775)
    client.disconnect()
    return path
