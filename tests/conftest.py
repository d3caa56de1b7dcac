"""The fixtures that every folder of pytest files shares."""
import os
import re
import signal
import uuid

import pytest

from harness import Lab


def pytest_addoption(parser):
    parser.addoption("--lab", metavar="DIRECTORY", help="use the lab that is up there, and leave it up")


def pytest_configure():
    # A run that is told to end still takes its labs down.
    signal.signal(signal.SIGTERM, signal.default_int_handler)


def pytest_collection_modifyitems(config, items):
    if not os.environ.get("LERNAS_TEST_FULL"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("full")])
        items[:] = [item for item in items if not item.get_closest_marker("full")]


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    """A failure shows the end of each log of the labs that its test used."""
    report = (yield).get_result()
    if report.failed:
        for used in getattr(item, "labs", []):
            report.sections.append(("the lab's logs", used.log_tails()))


def note_use(request, lab):
    request.node.labs = [*getattr(request.node, "labs", []), lab]


def bring_up(lab, **options):
    try:
        return lab.up(**options)
    except Exception as error:
        error.add_note(lab.log_tails())
        lab.down()
        raise


@pytest.fixture(scope="session")
def shared_lab(request):
    """The lab behind `lab`, for fixtures that outlive one test."""
    if path := request.config.getoption("--lab"):
        yield Lab(path).load()
        return
    lab = bring_up(Lab())
    yield lab
    lab.down()


@pytest.fixture
def lab(request, shared_lab):
    """Three healthy heads. A test may leave them in any state: they are brought back after it."""
    note_use(request, shared_lab)
    yield shared_lab
    shared_lab.disconnect_clients()
    try:
        shared_lab.settle()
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
    def start(**options):
        own = bring_up(Lab(), **options)
        request.addfinalizer(own.down)
        note_use(request, own)
        return own
    return start


@pytest.fixture
def directory(request, lab):
    """The path of a new directory in the share, in which anyone may write."""
    path = "/{}-{}".format(re.sub(r"\W+", "-", request.node.name)[:40], uuid.uuid4().hex[:8])
    client = lab.nfs(lab.heads[0])
    client.mkdir(path)
    client.disconnect()
    return path
