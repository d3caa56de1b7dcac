"""Callers that wait for a file that a frozen head has."""
import re

from harness import wait_until


def test_any_fatal_signal_ends_a_wait_even_after_a_signal_that_was_handled(new_lab):
    lab = new_lab()
    waiting = lab.metadata_server()
    holding = lab.others(waiting)[0]
    here, there = (re.sub(r"^/proc/\d+/root", "", lab.fuse(head).locate("/file"))
                   for head in (waiting, holding))
    lab.lernas("cluster", "set", "--patience", "10s")
    token_timeout = ("corosync-cmapctl", "-g", "runtime.config.totem.token")
    wait_until(lambda: lab.run(waiting, *token_timeout).stdout.split()[-1] != "500", "corosync is patient")
    lab.run(holding, "sh", "-c", f"echo held >{there}")
    lab.freeze(holding)
    # A caller that outlasts the frozen head frees the file, and those after it succeed.
    ended = lab.run(waiting, "bash", "-c", f"""
        ulimit -c 0
        signalled() {{ timeout --foreground --preserve-status "$@"; echo $?; }}
        signalled -s QUIT 0.2 test -e {here}
        signalled -s USR1 -k 0.2 0.2 bash -c 'trap : USR1; test -e {here}'
        signalled -s TERM 0.2 test -e {here}
        signalled -s TERM 0.2 test -e {here}""")
    assert ended.stdout.split() == ["131", "137", "143", "143"]
