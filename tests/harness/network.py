"""Entering a network namespace."""
import contextlib
import ctypes
import os

CLONE_NEWNET = 0x40000000
libc = ctypes.CDLL(None, use_errno=True)


def _enter(namespace_file):
    if libc.setns(namespace_file.fileno(), CLONE_NEWNET) != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), namespace_file.name)


@contextlib.contextmanager
def network_namespace(name):
    """Sockets, threads and processes that this thread makes meanwhile belong to `name`, and stay there."""
    with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{name}") as target:
        _enter(target)
        try:
            yield
        finally:
            _enter(home)
