"""NFSv4.0, 4.1 and 4.2 (RFC 7530, 8881, 7862, 8276), one operation at a time, with one open owner."""
import dataclasses
import os

from nfs.rpc import Connection, Reader, Refused, opaque, u32, u64
from nfs.status import Status

READ, WRITE, BOTH = 1, 2, 3
DATA, HOLE = 0, 1
ALLOW, DENY, AUDIT = 0, 1, 2
READ_DATA, WRITE_DATA, APPEND_DATA, EXECUTE, EVERY_RIGHT = 0x1, 0x2, 0x4, 0x20, 0x1f01ff
FILE_INHERIT, DIRECTORY_INHERIT, GROUP = 0x1, 0x2, 0x40
ANONYMOUS = bytes(16)

CLOSE, GETATTR, GETFH, LOCK, LOCKU, LOOKUP, OPEN, OPEN_CONFIRM, PUTFH, PUTROOTFH = (
    4, 9, 10, 12, 14, 15, 18, 20, 22, 24)
CREATE, LINK, RENAME, SAVEFH = 6, 11, 29, 32
READ_OP, REMOVE, SETATTR, SETCLIENTID, SETCLIENTID_CONFIRM, WRITE_OP = 25, 28, 34, 35, 36, 38
EXCHANGE_ID, CREATE_SESSION, SEQUENCE, RECLAIM_COMPLETE = 42, 43, 53, 58
ALLOCATE, DEALLOCATE, SEEK, GETXATTR, SETXATTR, LISTXATTRS, REMOVEXATTR = 59, 62, 69, 72, 73, 74, 75
CHANGE, SIZE, ACL, MODE = 3, 4, 12, 33


def bitmap(attribute):
    return u32(2, *reversed(divmod(1 << attribute, 1 << 32)))


@dataclasses.dataclass
class Opened:
    handle: bytes
    state: bytes
    lock_state: bytes = None
    lock_sequence: int = 0


class V4(Connection):
    def __init__(self, lab, head, path="", minor=2, share=None, **identity):
        """`top` is the handle of `path` in the share."""
        super().__init__(lab, head.vip, 2049, 100003, 4, **identity)
        self.minor = minor
        self.name = os.urandom(8) + opaque("test-" + os.urandom(8).hex())
        self.introduce()
        self.finish_reclaim()
        steps = [(LOOKUP, opaque(name)) for name in f"{share or lab.share}{path}".split("/")]
        self.top = self.compound((PUTROOTFH, b""), *steps, (GETFH, b"")).opaque()

    def compound(self, *operations, results=1):
        """Returns the reply at the first of the last `results` results. Those before must carry nothing."""
        if self.session:
            self.slot_sequence += 1
            operations = ((SEQUENCE, self.session + u32(self.slot_sequence, 0, 0, False)), *operations)
        reply = self.call(1, opaque("") + u32(self.minor, len(operations)) +
                          b"".join(u32(code) + arguments for code, arguments in operations))
        reply.u32(), reply.opaque(), reply.u32()
        for _ in range(len(operations) - results + 1):
            code, status = reply.u32(), reply.u32()
            if status:
                raise Refused(Status(status), reply)
            if code == SEQUENCE:
                reply.fixed(36)
        return reply

    def on(self, handle, code, arguments):
        return self.compound((PUTFH, opaque(handle)), (code, arguments))

    # ---- The client's identity ----

    def introduce(self):
        self.session, self.slot_sequence, self.open_sequence = None, 0, 0
        if self.minor == 0:
            reply = self.compound((SETCLIENTID, self.name + u32(0) + opaque("tcp") + opaque("0.0.0.0.0.0") +
                                   u32(0)))
            self.id = reply.fixed(8)
            self.compound((SETCLIENTID_CONFIRM, self.id + reply.fixed(8)))
            return
        reply = self.compound((EXCHANGE_ID, self.name + u32(0, 0, 0)))
        self.id = reply.fixed(8)
        message_max = (1 << 20) + 4096
        channel = u32(0, message_max, message_max, 1 << 16, 16, 1, 0)
        self.session = self.compound(
            (CREATE_SESSION, self.id + reply.fixed(4) + u32(0) + 2 * channel + u32(0, 1, 0))).fixed(16)

    def come_back(self):
        """What a client does first when its server has restarted."""
        self.reconnect()
        self.introduce()

    def finish_reclaim(self):
        if self.minor > 0:
            self.compound((RECLAIM_COMPLETE, u32(False)))

    # ---- Opens and locks ----

    def next_sequence(self):
        self.open_sequence += 1
        return u32(self.open_sequence)

    def open_with(self, start, access, deny, how):
        arguments = self.next_sequence() + u32(access, deny) + self.id + opaque("owner") + how
        reply = self.compound((PUTFH, opaque(start)), (OPEN, arguments), (GETFH, b""), results=2)
        state, _, flags = reply.fixed(16), reply.fixed(20), reply.u32()
        reply.fixed(4 * reply.u32())
        if reply.u32():  # why there is no delegation
            reply.u32()
        reply.fixed(8)
        opened = Opened(reply.opaque(), state)
        if flags & 2:
            opened.state = self.on(opened.handle, OPEN_CONFIRM, state + self.next_sequence()).fixed(16)
        return opened

    def open(self, name, access=BOTH, deny=0, mode=None, verifier=None, truncate=False):
        """A `mode` or a `verifier` creates the file."""
        how = u32(0)
        if verifier:
            how = u32(1, 2) + verifier
        elif truncate:
            how = u32(1, 0) + bitmap(SIZE) + opaque(u64(0))
        elif mode is not None:
            how = u32(1, 0) + bitmap(MODE) + opaque(u32(mode))
        return self.open_with(self.top, access, deny, how + u32(0) + opaque(name))

    def reclaim(self, opened, access=BOTH, deny=0):
        return self.open_with(opened.handle, access, deny, u32(0, 1, 0))

    def close(self, opened):
        self.on(opened.handle, CLOSE, self.next_sequence() + opened.state)

    def lock(self, opened, offset=0, length=0, shared=False, reclaim=False):
        """Returns the name of the status: GRANTED, as NLM has it, for success."""
        if opened.lock_state:
            opened.lock_sequence += 1
            locker = u32(False) + opened.lock_state + u32(opened.lock_sequence)
        else:
            owner = self.id + opaque(os.urandom(8))
            locker = u32(True) + self.next_sequence() + opened.state + u32(0) + owner
        try:
            opened.lock_state = self.on(opened.handle, LOCK, u32(1 if shared else 2, reclaim) +
                                        u64(offset, length or 2**64 - 1) + locker).fixed(16)
        except Refused as refused:
            if refused.status == Status.DENIED:
                self.rival_range = refused.reply.u64(), refused.reply.u64()
            return refused.status.name
        return "GRANTED"

    def unlock(self, opened, offset=0, length=0):
        opened.lock_sequence += 1
        opened.lock_state = self.on(opened.handle, LOCKU, u32(2, opened.lock_sequence) + opened.lock_state +
                                    u64(offset, length or 2**64 - 1)).fixed(16)

    # ---- Data and names ----

    def read(self, opened, offset=0, size=1 << 16):
        reply = self.on(opened.handle, READ_OP, opened.state + u64(offset) + u32(size))
        reply.u32()
        return reply.opaque()

    def write(self, opened, data, offset=0, stable=True):
        reply = self.on(opened.handle, WRITE_OP, opened.state + u64(offset) + u32(2 * stable) + opaque(data))
        assert reply.u32() == len(data)

    def seek(self, opened, offset, what):
        """Returns the offset found, and whether that is the end of the file."""
        reply = self.on(opened.handle, SEEK, opened.state + u64(offset) + u32(what))
        end = bool(reply.u32())
        return reply.u64(), end

    def allocate(self, opened, offset, length):
        self.on(opened.handle, ALLOCATE, opened.state + u64(offset, length))

    def deallocate(self, opened, offset, length):
        self.on(opened.handle, DEALLOCATE, opened.state + u64(offset, length))

    def mkdir(self, name):
        self.on(self.top, CREATE, u32(2) + opaque(name) + bitmap(MODE) + opaque(u32(0o775)))

    def link(self, file, name):
        self.compound((PUTFH, opaque(file)), (SAVEFH, b""), (PUTFH, opaque(self.top)), (LINK, opaque(name)))

    def rename(self, old, new):
        self.compound((PUTFH, opaque(self.top)), (SAVEFH, b""), (RENAME, opaque(old) + opaque(new)))

    def remove(self, name):
        self.on(self.top, REMOVE, opaque(name))

    # ---- Attributes ----

    def get(self, handle, attribute):
        reply = self.on(handle, GETATTR, bitmap(attribute))
        reply.fixed(4 * reply.u32())
        return Reader(reply.opaque())

    def size(self, handle):
        return self.get(handle, SIZE).u64()

    def get_acl(self, handle):
        """A list of (type, flags, rights, who)."""
        value = self.get(handle, ACL)
        return [(value.u32(), value.u32(), value.u32(), value.opaque().decode()) for _ in range(value.u32())]

    def set_acl(self, handle, entries):
        value = u32(len(entries)) + b"".join(u32(*numbers) + opaque(who) for *numbers, who in entries)
        self.on(handle, SETATTR, ANONYMOUS + bitmap(ACL) + opaque(value))

    def get_xattr(self, handle, name):
        return self.on(handle, GETXATTR, opaque(name)).opaque()

    def set_xattr(self, handle, name, value, only_create=False):
        self.on(handle, SETXATTR, u32(only_create) + opaque(name) + opaque(value))

    def list_xattrs(self, handle):
        reply = self.on(handle, LISTXATTRS, u64(0) + u32(1 << 16))
        reply.u64()
        return sorted(reply.opaque().decode() for _ in range(reply.u32()))

    def remove_xattr(self, handle, name):
        self.on(handle, REMOVEXATTR, opaque(name))
