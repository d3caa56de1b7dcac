"""What a Windows program can ask of a file server and libsmbclient cannot: exact rights, share modes, locks,
attributes, security descriptors and controls. impacket logs in; the requests follow [MS-SMB2] 2.2."""
import calendar
import contextlib
import copy
import os
import re
import select
import struct
import time
from collections import namedtuple

import pytest
from impacket import nt_errors, smb3structs as smb2
from impacket.smb3 import SMB3
from samba.dcerpc import security
from samba.ndr import ndr_pack, ndr_unpack

READ, WRITE, ALL, DELETE = 0x80000000, 0x40000000, 0x10000000, 0x10000
READ_DATA, WRITE_DATA, READ_ATTRIBUTES = 0x1, 0x2, 0x80
READ_CONTROL, WRITE_DAC, WRITE_OWNER, SYSTEM_SECURITY = 0x20000, 0x40000, 0x80000, 0x1000000
SHARE_NONE, SHARE_READ, SHARE_WRITE, SHARE_ALL = 0, 1, 2, 7
OPEN, CREATE, OPEN_OR_CREATE, OVERWRITE = 1, 2, 3, 5
DIRECTORY, WRITE_THROUGH, DELETE_ON_CLOSE, BACKUP_INTENT = 0x1, 0x2, 0x1000, 0x4000
READ_ONLY, HIDDEN, ARCHIVE, SPARSE, OFFLINE = 0x1, 0x2, 0x20, 0x200, 0x1000
NO_OPLOCK, READ_OPLOCK, BATCH_OPLOCK, LEASE = 0, 1, 9, 0xff
CACHE_NOTHING, CACHE_READS, CACHE_HANDLE, CACHE_WRITES, CACHE_ALL = 0, 1, 2, 4, 7
NAMES, ATTRIBUTES, SIZES, WRITE_TIMES = 0x3, 0x4, 0x8, 0x10
ADDED, REMOVED, MODIFIED, RENAMED_FROM, RENAMED_TO = range(1, 6)

YEAR_1970 = 116_444_736_000_000_000  # in tenths of microseconds since 1601
HEADER_BYTES = 64
PIECE_BYTES = 65536  # what one credit pays for
UNASKED = 2**64 - 1  # the message id of a break
FILE_INFO, VOLUME_INFO, SECURITY_INFO = 1, 2, 3
Basic = namedtuple("Basic", "born accessed modified changed attributes")
PARTS = {"O": security.SECINFO_OWNER, "G": security.SECINFO_GROUP, "D": security.SECINFO_DACL,
         "S": security.SECINFO_SACL}
NO_DOMAIN = security.dom_sid("S-1-5-21-1-1-1")


class Refusal(Exception):
    """Its text is the name of an NTSTATUS, without "STATUS_"."""


def refused(status):
    return pytest.raises(Refusal, match=f"^{status}$")


def wide(path):
    return path.strip("/").replace("/", "\\").encode("utf-16le")


PERSISTENT = 2
FILE_RIGHTS = {"FA": 0x1f01ff, "FR": 0x120089, "FW": 0x120116, "FX": 0x1200a0}


def sddl(descriptor):
    """With each mask in eight digits. Samba's own spelling of those changes with its version."""
    return re.sub(r";(F[ARWX]|0x\w+);;;",
                  lambda mask: f";{FILE_RIGHTS.get(mask[1]) or int(mask[1], 16):#010x};;;",
                  descriptor.as_sddl(NO_DOMAIN))


def normalised(acl):
    """An ACL in the spelling of File.acl."""
    return sddl(security.descriptor.from_sddl(acl, NO_DOMAIN))


def packed_contexts(contexts):
    packed = b""
    for number, (tag, data) in enumerate(contexts.items(), 1):
        padded = data + bytes(-len(data) % 8)
        step = 24 + len(padded) if number < len(contexts) else 0
        packed += struct.pack("<IHH2xHI8s", step, 16, 4, 24, len(data), tag.encode()) + padded
    return packed


def chained(entries):
    """The records of a list in which each begins with the distance to the next."""
    while entries:
        yield entries
        step, = struct.unpack_from("<I", entries)
        entries = entries[step:] if step else b""


class Machine(SMB3):
    def __init__(self, address, guid, persistent, previous):
        self.guid, self.persistent, self.previous = guid, persistent, previous
        super().__init__(address, address, sess_port=445, timeout=90,
                         preferredDialect=smb2.SMB2_DIALECT_30 if persistent else smb2.SMB2_DIALECT_21)

    def sendSMB(self, packet):
        if packet["Command"] == smb2.SMB2_NEGOTIATE and self.persistent:
            packet["Data"]["Capabilities"] = (smb2.SMB2_GLOBAL_CAP_LEASING |
                                              smb2.SMB2_GLOBAL_CAP_PERSISTENT_HANDLES)
        if packet["Command"] == smb2.SMB2_SESSION_SETUP:
            packet["Data"]["PreviousSessionId"] = self.previous
        return super().sendSMB(packet)

    def negotiateSession(self, *arguments):
        self.ClientGuid = self.guid
        super().negotiateSession(*arguments)


class Windows:
    """One connection to one share. Those with the same `guid` come from one machine.

    `previous` is the `session` of a connection that it has lost.
    """

    def __init__(self, lab, head, share=None, user=None, password=None, guid=None, persistent=False,
                 previous=0):
        self.guid = guid or os.urandom(16)
        with lab.client_network():
            self.server = Machine(head.vip, self.guid, persistent, previous)
        domain, _, name = (user or lab.user).rpartition("\\")
        self.server.login(name, password or lab.password, domain)
        self.session = self.server._Session["SessionID"]
        self.tree = self.server.connectTree(share or lab.share)
        self.port, self.arrived = self.server.get_socket().getsockname()[1], []

    def on_share(self, share):
        """Another share, over the same connection."""
        other = copy.copy(self)
        other.tree = self.server.connectTree(share)
        return other

    def disconnect(self):
        self.server.get_socket().close()

    def send(self, command, body):
        packet = self.server.SMB_PACKET()
        packet["Command"], packet["TreeID"], packet["Data"] = command, self.tree, body
        return self.server.sendSMB(packet)

    def receive(self, message, interim=False):
        """The answer to a message, or with `interim` the word that it will take a while."""
        while True:
            for answer in self.arrived:
                pending = answer["Status"] == nt_errors.STATUS_PENDING
                if answer["MessageID"] == message and pending == interim:
                    self.arrived.remove(answer)
                    if answer["Status"] and not pending:
                        raise Refusal(nt_errors.ERROR_MESSAGES[answer["Status"]][0].removeprefix("STATUS_"))
                    return answer["Data"]
            self.arrived.append(smb2.SMB2Packet(self.server._NetBIOSSession.recv_packet(90).get_trailer()))

    def has_news(self):
        return bool(select.select([self.server.get_socket()], [], [], 0)[0])

    def request(self, command, body):
        return self.receive(self.send(command, body))

    def open(self, path, access=READ | WRITE, share=SHARE_ALL, disposition=OPEN_OR_CREATE, options=0,
             attributes=0, oplock=NO_OPLOCK, lease=None, key=None, **contexts):
        """`lease` is the caching to ask for. Other create contexts go by their tags."""
        key = key or os.urandom(16)
        if lease is not None:
            oplock, contexts["RqLs"] = LEASE, struct.pack("<16sI12x", key, lease)
        name, packed = wide(path), packed_contexts(contexts)
        padded = name + bytes(8 - len(name) % 8)
        answer = self.request(smb2.SMB2_CREATE, struct.pack(
            "<HBBI16xIIIIIHHII", 57, 0, oplock, 2, access, attributes, share, disposition, options,
            HEADER_BYTES + 56, len(name), HEADER_BYTES + 56 + len(padded) if packed else 0,
            len(packed)) + padded + packed)
        return File(self, path, key, answer)

    def reconnect(self, file):
        """Takes up a durable handle of an earlier connection."""
        return self.open(file.path, lease=file.lease, key=file.key, DHnC=file.id)

    def open_persistent(self, path, **options):
        key = os.urandom(16)
        file = self.open(path, key=key, DH2Q=struct.pack("<II8x16s", 0, PERSISTENT, key), **options)
        assert struct.unpack("<4xI", file.contexts["DH2Q"]) == (PERSISTENT,)
        return file

    def reconnect_persistent(self, file):
        return self.open(file.path, lease=file.lease, key=file.key,
                         DH2C=file.id + file.key + struct.pack("<I", PERSISTENT))

    def can_take(self, path):
        """Whether the file is free of every other open and lock."""
        try:
            with self.open(path, share=SHARE_NONE) as file:
                file.lock(0, 1 << 62)
        except Refusal:
            return False
        return True


class File(contextlib.AbstractContextManager):
    def __init__(self, client, path, key, answer):
        self.client, self.request, self.path, self.key = client, client.request, path, key
        self.oplock, self.id, self.contexts = answer[2], answer[64:80], {}
        self.size_at_open, = struct.unpack_from("<Q", answer, 48)
        start, length = struct.unpack_from("<II", answer, 80)
        for context in chained(answer[start - HEADER_BYTES:][:length]):
            tag, offset, size = struct.unpack_from("<4xH4xHI", context)
            self.contexts[context[tag:tag + 4].decode()] = context[offset:offset + size]
        self.lease = self.contexts["RqLs"][16] if "RqLs" in self.contexts else None

    def __exit__(self, *_):
        self.close()

    def close(self):
        """Asks for the file's last attributes too, as Windows does."""
        self.request(smb2.SMB2_CLOSE, struct.pack("<HHI16s", 24, 1, 0, self.id))

    def flush(self):
        self.request(smb2.SMB2_FLUSH, struct.pack("<H6x16s", 24, self.id))

    def read(self, size=65536, offset=0):
        return self.request(smb2.SMB2_READ, struct.pack("<H2xIQ16s17x", 49, size, offset, self.id))[16:]

    def start_write(self, data, offset):
        """Returns the message, for Windows.receive."""
        head = struct.pack("<HHIQ16s16x", 49, HEADER_BYTES + 48, len(data), offset, self.id)
        return self.client.send(smb2.SMB2_WRITE, head + data)

    def write(self, data, offset=0):
        self.client.receive(self.start_write(data, offset))

    def _lock(self, offset, length, flags):
        self.request(smb2.SMB2_LOCK, struct.pack("<HH4x16sQQI4x", 48, 1, self.id, offset, length, flags))

    def lock(self, offset, length, exclusive=True, wait=False):
        self._lock(offset, length, (0x2 if exclusive else 0x1) | (0 if wait else 0x10))

    def unlock(self, offset, length):
        self._lock(offset, length, 0x4)

    def await_break(self):
        """Returns what the server leaves of the lease, or of the oplock."""
        notice = self.client.receive(UNASKED)
        if self.lease is None:
            assert notice[8:24] == self.id
            self.oplock = notice[2]
            return self.oplock
        assert notice[8:24] == self.key
        self.lease = notice[28]
        return self.lease

    def acknowledge_break(self):
        self.request(smb2.SMB2_OPLOCK_BREAK,
                     struct.pack("<HB5x16s", 24, self.oplock, self.id) if self.lease is None
                     else struct.pack("<H6x16sI8x", 36, self.key, self.lease))

    def watch(self, what, subtree=False):
        """Returns, once the server is watching, an iterator of (action, path) that waits for each change."""
        def ask():
            return self.client.send(smb2.SMB2_CHANGE_NOTIFY,
                                    struct.pack("<HHI16sI4x", 32, subtree, 65536, self.id, what))

        def changes(message):
            while True:
                for change in chained(self.client.receive(message)[8:]):
                    action, length = struct.unpack_from("<4xII", change)
                    yield action, change[12:12 + length].decode("utf-16le").replace("\\", "/")
                message = ask()
        self.client.receive(first := ask(), interim=True)
        return changes(first)

    def control(self, code, data=b""):
        answer = self.request(smb2.SMB2_IOCTL, struct.pack(
            "<H2xI16sII12xII4x", 57, code, self.id, HEADER_BYTES + 56, len(data), 4096, 1) + (data or b"\0"))
        start, length = struct.unpack_from("<II", answer, 32)
        return answer[start - HEADER_BYTES:][:length]

    def copy_chunks(self, source, size):
        """Has the server copy the start of `source`, as Explorer does."""
        chunks = [struct.pack("<QQI4x", at, at, min(size - at, 1 << 20)) for at in range(0, size, 1 << 20)]
        key = source.control(0x140078)[:24]
        self.control(0x1480F2, key + struct.pack("<I4x", len(chunks)) + b"".join(chunks))

    def duplicate_extents(self, source, size):
        """The same, as `cp --reflink` does."""
        self.set(FILE_INFO, 20, struct.pack("<Q", size))
        self.control(0x98344, source.id + struct.pack("<QQQ", 0, 0, size))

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
            for entry in chained(entries):
                length, = struct.unpack_from("<8xI", entry)
                if (name := entry[12:12 + length].decode("utf-16le")) not in (".", ".."):
                    yield name

    def streams(self):
        """The size of each named stream."""
        found = {}
        for entry in chained(self.query(FILE_INFO, 22)):
            length, size = struct.unpack_from("<4xIQ", entry)
            found[entry[24:24 + length].decode("utf-16le").split(":")[1]] = size
        return {name: size for name, size in found.items() if name}

    def versions(self):
        """Each previous version, as the context "TWrp" names it."""
        labels = self.control(0x144064)[12:].decode("utf-16le").split("\0")
        seconds = [calendar.timegm(time.strptime(name, "@GMT-%Y.%m.%d-%H.%M.%S")) for name in labels if name]
        return [struct.pack("<Q", YEAR_1970 + second * 10**7) for second in seconds]

    def read_all(self):
        size, = struct.unpack_from("<8xQ", self.query(FILE_INFO, 5))
        return b"".join(self.read(PIECE_BYTES, offset) for offset in range(0, size, PIECE_BYTES))

    def write_all(self, data):
        for offset in range(0, len(data), PIECE_BYTES):
            self.write(data[offset:offset + PIECE_BYTES], offset)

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
        return sddl(ndr_unpack(security.descriptor, packed))

    def set_acl(self, text):
        packed = ndr_pack(security.descriptor.from_sddl(text, NO_DOMAIN))
        self.set(SECURITY_INFO, 0, packed, security.SECINFO_DACL)

    def descriptor(self, parts="OGDS"):
        packed = self.query(SECURITY_INFO, 0, sum(PARTS[part] for part in parts))
        return sddl(ndr_unpack(security.descriptor, packed))

    def set_descriptor(self, text):
        """Sets the parts that the text has."""
        packed = ndr_pack(security.descriptor.from_sddl(text, NO_DOMAIN))
        self.set(SECURITY_INFO, 0, packed, sum(bit for part, bit in PARTS.items() if f"{part}:" in text))

    def owner(self):
        packed = self.query(SECURITY_INFO, 0, security.SECINFO_OWNER)
        return str(ndr_unpack(security.descriptor, packed).owner_sid)
