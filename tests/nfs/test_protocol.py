"""What the RFCs demand, and client libraries seldom ask."""
import os

import pytest

from nfs import v4
from nfs.rpc import Connection, NotAccepted, opaque, u32
from nfs.status import refusal
from nfs.v4 import V4

NON_PNFS, PNFS_MDS, PNFS_DS = 0x10000, 0x20000, 0x40000
ROLES_ALLOWED = NON_PNFS, PNFS_MDS, PNFS_DS, PNFS_MDS | PNFS_DS, NON_PNFS | PNFS_DS  # RFC 8881, section 13.1
POSIX_ACL_PROGRAM, PROGRAM_UNAVAILABLE = 100227, 1


def test_the_program_for_posix_acls_is_not_there(lab):
    client = Connection(lab, lab.heads[0].vip, 2049, POSIX_ACL_PROGRAM, 3)
    with pytest.raises(NotAccepted, match=f"^{PROGRAM_UNAVAILABLE}$"):
        client.call(0)


def test_exchange_id_gives_a_role_whichever_is_asked_for(lab):
    client = V4(lab, lab.heads[0], minor=1)
    client.session = None
    for asked in range(0, 0x80000, 0x10000):
        reply = client.compound((v4.EXCHANGE_ID, os.urandom(8) + opaque(os.urandom(8)) + u32(asked, 0, 0)))
        reply.fixed(12)
        assert reply.u32() & 0x70000 in ROLES_ALLOWED, hex(asked)


@pytest.mark.parametrize("minor", [0, 1])
@pytest.mark.parametrize("first, second", [
    ((v4.READ, v4.READ), (v4.READ, 0)), ((v4.WRITE, v4.READ), (v4.READ, 0)),
    ((v4.READ, v4.WRITE), (v4.WRITE, 0)), ((v4.WRITE, 0), (v4.READ, v4.WRITE))])
def test_a_denial_binds_its_own_owner_too(lab, directory, minor, first, second):
    client = V4(lab, lab.heads[0], directory, minor)
    opened = client.open("file", *first, mode=0o666)
    assert refusal(client.open, "file", *second) == "SHARE_DENIED"
    client.close(opened)
    client.close(client.open("file", *second))


def test_an_owner_may_add_what_it_has_not_denied(lab, directory):
    client = V4(lab, lab.heads[0], directory, 0)
    client.open("file", v4.READ, v4.WRITE, mode=0o666)
    client.close(client.open("file", v4.READ, v4.WRITE))
    client.open("file", v4.READ)
    client.close(client.open("file", v4.WRITE))
