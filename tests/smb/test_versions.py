"""Heads with different versions of Samba, as in a rolling update. Here only its name differs."""
import pytest

from harness import wait_until

pytestmark = pytest.mark.full

UPDATE = """
printf '#!/bin/sh\\n[ "$1" = --version ] && echo Version 9.1.0 || exec /run/smbd "$@"\\n' >/run/newer
chmod +x /run/newer; cp /usr/sbin/smbd /run; mount --bind /run/newer /usr/sbin/smbd
kill -KILL "$(pgrep --oldest --exact lernas-manager)"
"""


def serving(lab):
    status = lab.status(lab.heads[0]) if lab.lernas("status", head=lab.heads[0], check=False).stdout else {}
    return ([head["smb"] for head in status.get("heads", []) if head["ready"]],
            {address["head"] for address in status.get("addresses", []) if address["smb"]})


def test_only_the_heads_with_the_oldest_samba_serve_until_the_last_is_updated(new_lab):
    lab = new_lab(heads=3)
    first, second, third = lab.heads
    lab.smb(first).write_file("/file", b"kept")

    for head, expected in ((third, ([True, True, False], {"head1", "head2"})),
                           (second, ([True, False, False], {"head1"}))):
        lab.run(head, "sh", "-ec", UPDATE)
        wait_until(lambda: serving(lab) == expected, f"{head} stands by")
        assert lab.smb(head).read_file("/file") == b"kept"
        assert lab.run(head, "pgrep", "ctdbd", check=False).returncode == 1
        assert f"{head} serves no clients while head1 has an older Samba" in lab.lernas("status").stdout

    lab.run(first, "sh", "-ec", UPDATE)
    wait_until(lambda: serving(lab) == ([True] * 3, {"head1", "head2", "head3"}), "all serve again")
    assert [lab.smb(head).read_file("/file") for head in lab.heads] == [b"kept"] * 3
