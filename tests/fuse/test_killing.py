"""Callers that wait for a file that a frozen head has."""
import re


def test_a_caller_that_waits_is_ended_by_any_fatal_signal_even_after_one_that_it_handles(lab, directory):
    here = lab.metadata_server()
    there = lab.others(here)[0]
    path, held = (re.sub(r"^/proc/\d+/root", "", lab.fuse(head).locate(f"{directory}/file"))
                  for head in (here, there))
    lab.run(there, "sh", "-c", f"echo held >{held}")
    lab.freeze(there)
    # Each ends by its signal only if the ones before it have ended while the file is still held.
    ended = lab.run(here, "bash", "-c", f"""
        ulimit -c 0
        signalled() {{ timeout --foreground --preserve-status "$@"; echo $?; }}
        signalled -s QUIT 0.2 test -e {path}
        signalled -s USR1 -k 0.2 0.2 bash -c 'trap : USR1; test -e {path}'
        signalled -s TERM 0.2 test -e {path}""")
    assert ended.stdout.split() == ["131", "137", "143"]
