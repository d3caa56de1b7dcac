"""The status codes of NFS, which versions 3 and 4 number alike."""
import enum

import pytest

from nfs.rpc import Refused

Status = enum.IntEnum("Status", dict(
    OK=0, PERM=1, NOENT=2, IO=5, NXIO=6, ACCESS=13, EXIST=17, XDEV=18, NOTDIR=20, ISDIR=21, INVAL=22,
    FBIG=27, NOSPC=28, ROFS=30, MLINK=31, NAMETOOLONG=63, NOTEMPTY=66, DQUOT=69, STALE=70, BADHANDLE=10001,
    BAD_COOKIE=10003, NOTSUPP=10004, TOOSMALL=10005, SERVERFAULT=10006, BADTYPE=10007, DELAY=10008,
    DENIED=10010, EXPIRED=10011, LOCKED=10012, GRACE=10013, SHARE_DENIED=10015, WRONGSEC=10016,
    STALE_CLIENTID=10022,
    STALE_STATEID=10023, BAD_STATEID=10025, BAD_SEQID=10026, SYMLINK=10029, ATTRNOTSUPP=10032,
    NO_GRACE=10033, BADXDR=10036, LOCKS_HELD=10037, OPENMODE=10038, BADNAME=10041, BADSESSION=10052,
    NOXATTR=10095, XATTR2BIG=10096))


def refusal(call, *arguments, **options):
    """The name of the error that the call must end in."""
    with pytest.raises(Refused) as caught:
        call(*arguments, **options)
    return caught.value.status.name
