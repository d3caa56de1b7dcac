"""What a Windows program can ask of a file server and libsmbclient cannot: exact rights, share modes, locks,
attributes, security descriptors and controls. impacket logs in; the requests follow [MS-SMB2] 2.2."""
import contextlib
import struct
from collections import namedtuple

import pytest
from impacket import nt_errors, smb3structs as smb2
from impacket.smbconnection import SMBConnection
from samba.dcerpc import security
from samba.ndr import ndr_pack, ndr_unpack

READ, WRITE, ALL, DELETE = 0x80000000, 0x40000000, 0x10000000, 0x10000
READ_ATTRIBUTES, READ_CONTROL, WRITE_DAC = 0x80, 0x20000, 0x40000
SHARE_NONE, SHARE_READ, SHARE_WRITE, SHARE_ALL = 0, 1, 2, 7
OPEN, CREATE, OPEN_OR_CREATE, OVERWRITE = 1, 2, 3, 5
DIRECTORY, WRITE_THROUGH, DELETE_ON_CLOSE = 0x1, 0x2, 0x1000
READ_ONLY, HIDDEN, ARCHIVE, SPARSE = 0x1, 0x2, 0x20, 0x200
NO_OPLOCK, BATCH_OPLOCK = 0, 9

HEADER_BYTES = 64
FILE_INFO, VOLUME_INFO, SECURITY_INFO = 1, 2, 3
Basic = namedtuple("Basic", "born accessed modified changed attributes")
NO_DOMAIN = security.dom_sid("S-1-5-21-1-1-1")


class Refusal(Exception):
    """Its text is the name of an NTSTATUS, without "STATUS_"."""


def refused(status):
    return pytest.raises(Refusal, match=f"^{status}$")


def wide(path):
    return path.strip("/").replace("/", "\\").encode("utf-16le")


def normalised(acl):
    """An ACL in the spelling of File.acl."""
    return security.descriptor.from_sddl(acl, NO_DOMAIN).as_sddl(NO_DOMAIN)


class Windows:
    """One connection to one share."""

    def __init__(self, lab, head, share=None, user=None, password=None):
        with lab.client_network():
            self.connection = SMBConnection(head.vip, head.vip, timeout=90,
                                            preferredDialect=smb2.SMB2_DIALECT_21)
        self.connection.login(user or lab.user, password or lab.password)
        self.tree = self.connection.connectTree(share or lab.share)
        self.server = self.connection.getSMBServer()

    def disconnect(self):
        self.server.get_socket().close()

    def request(self, command, body):
        packet = self.server.SMB_PACKET()
        packet["Command"], packet["TreeID"], packet["Data"] = command, self.tree, body
        answer = self.server.recvSMB(self.server.sendSMB(packet))
        if answer["Status"] != 0:
            raise Refusal(nt_errors.ERROR_MESSAGES[answer["Status"]][0].removeprefix("STATUS_"))
        return answer["Data"]

    def open(self, path, access=READ | WRITE, share=SHARE_ALL, disposition=OPEN_OR_CREATE, options=0,
             attributes=0, oplock=NO_OPLOCK):
        name = wide(path)
        answer = self.request(smb2.SMB2_CREATE, struct.pack(
            "<HBBI16xIIIIIHHII", 57, 0, oplock, 2, access, attributes, share, disposition, options,
            HEADER_BYTES + 56, len(name), 0, 0) + (name or b"\0"))
        return File(self, answer[64:80], oplock=answer[2])

    def can_take(self, path):
        """Whether the file is free of every other open and lock."""
        try:
            with self.open(path, share=SHARE_NONE) as file:
                file.lock(0, 1 << 62)
        except Refusal:
            return False
        return True


class File(contextlib.AbstractContextManager):
    def __init__(self, client, identifier, oplock):
        self.request, self.id, self.oplock = client.request, identifier, oplock

    def __exit__(self, *_):
        self.close()

    def close(self):
        """Asks for the file's last attributes too, as Windows does."""
        self.request(smb2.SMB2_CLOSE, struct.pack("<HHI16s", 24, 1, 0, self.id))

    def flush(self):
        self.request(smb2.SMB2_FLUSH, struct.pack("<H6x16s", 24, self.id))

    def read(self, size=65536, offset=0):
        return self.request(smb2.SMB2_READ, struct.pack("<H2xIQ16s17x", 49, size, offset, self.id))[16:]

    def write(self, data, offset=0):
        self.request(smb2.SMB2_WRITE,
                     struct.pack("<HHIQ16s16x", 49, HEADER_BYTES + 48, len(data), offset, self.id) + data)

    def _lock(self, offset, length, flags):
        self.request(smb2.SMB2_LOCK, struct.pack("<HH4x16sQQI4x", 48, 1, self.id, offset, length, flags))

    def lock(self, offset, length, exclusive=True, wait=False):
        self._lock(offset, length, (0x2 if exclusive else 0x1) | (0 if wait else 0x10))

    def unlock(self, offset, length):
        self._lock(offset, length, 0x4)

    def control(self, code, data=b""):
        answer = self.request(smb2.SMB2_IOCTL, struct.pack(
            "<H2xI16sII12xII4x", 57, code, self.id, HEADER_BYTES + 56, len(data), 4096, 1) + (data or b"\0"))
        start, length = struct.unpack_from("<II", answer, 32)
        return answer[start - HEADER_BYTES:][:length]

    def query(self, kind, level, parts=0):
        return self.request(smb2.SMB2_QUERY_INFO,
                            struct.pack("<HBBI8xI4x16sx", 41, kind, level, 65536, parts, self.id))[8:]

    def set(self, kind, level, data, parts=0):
        self.request(smb2.SMB2_SET_INFO, struct.pack(
            "<HBBIH2xI16s", 33, kind, level, len(data), HEADER_BYTES + 32, parts, self.id) + data)

    def names(self, buffer_bytes=2048):
        """Lists a directory, asking for more only when the caller has taken the last answer."""
        while True:
            try:
                entries = self.request(smb2.SMB2_QUERY_DIRECTORY, struct.pack(
                    "<HB5x16sHHI", 33, 12, self.id, HEADER_BYTES + 32, 2, buffer_bytes) + wide("*"))[8:]
            except Refusal as refusal:
                if str(refusal) == "NO_MORE_FILES":
                    return
                raise
            assert entries, "the buffer is too small for one entry"
            while entries:
                step, length = struct.unpack_from("<I4xI", entries)
                if (name := entries[12:12 + length].decode("utf-16le")) not in (".", ".."):
                    yield name
                entries = entries[step:] if step else b""

    def basic(self):
        return Basic(*struct.unpack_from("<4QI", self.query(FILE_INFO, 4)))

    def set_basic(self, born=0, modified=0, attributes=0):
        """0 leaves a field as it is."""
        self.set(FILE_INFO, 4, struct.pack("<4QI4x", born, 0, modified, 0, attributes))

    def file_id(self):
        return struct.unpack("<Q", self.query(FILE_INFO, 6))[0]

    def rename(self, path, replace=False):
        self.set(FILE_INFO, 10, struct.pack("<?15xI", replace, len(wide(path))) + wide(path))

    def acl(self):
        """In Microsoft's security descriptor definition language."""
        packed = self.query(SECURITY_INFO, 0, security.SECINFO_DACL)
        return ndr_unpack(security.descriptor, packed).as_sddl(NO_DOMAIN)

    def set_acl(self, text):
        packed = ndr_pack(security.descriptor.from_sddl(text, NO_DOMAIN))
        self.set(SECURITY_INFO, 0, packed, security.SECINFO_DACL)

    def owner(self):
        packed = self.query(SECURITY_INFO, 0, security.SECINFO_OWNER)
        return str(ndr_unpack(security.descriptor, packed).owner_sid)
