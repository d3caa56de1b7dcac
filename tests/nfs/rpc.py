"""ONC RPC over TCP (RFC 5531), for tests that must see or choose what a client library hides."""
import itertools
import socket
import struct

from harness import USER_UID, USERS_GID, wait_until


def u32(*values):
    return struct.pack(f">{len(values)}I", *values)


def u64(*values):
    return struct.pack(f">{len(values)}Q", *values)


def opaque(data):
    data = data.encode() if isinstance(data, str) else data
    return u32(len(data)) + data + bytes(-len(data) % 4)


class Reader:
    def __init__(self, data):
        self.data, self.position = data, 0

    def fixed(self, size):
        start, self.position = self.position, self.position + size + -size % 4
        assert self.position <= len(self.data), "the message is cut short"
        return self.data[start:start + size]

    def u32(self):
        return int.from_bytes(self.fixed(4))

    def u64(self):
        return int.from_bytes(self.fixed(8))

    def opaque(self):
        return self.fixed(self.u32())


class Refused(Exception):
    """The server answered with an error. str() of it is the protocol's name for that."""

    def __init__(self, status, reply=None):
        super().__init__(status.name)
        self.status, self.reply = status, reply


class Unauthorised(Exception):
    """The server turned the call away for its credential, or for where it came from."""


class NotAccepted(Exception):
    """The server has no such program, version or procedure. str() of it is RFC 5531's accept_stat."""


class Connection:
    """Speaks to one program. It does not reconnect unless told to, so a test sees every break."""

    ids = itertools.count(1)

    def __init__(self, lab, address, port, program, version, uid=USER_UID, gid=USERS_GID, groups=()):
        self.lab, self.peer, self.program = lab, (address, port), u32(program, version)
        self.socket = None
        self.become(uid, gid, groups)
        self.reconnect()
        lab.clients.append(self)

    def become(self, uid, gid, groups=()):
        self.credential = u32(1) + opaque(u32(0) + opaque("test") + u32(uid, gid, len(groups), *groups))

    def reconnect(self):
        def connected():
            try:
                with self.lab.client_network():
                    return socket.create_connection(self.peer, timeout=1)
            except OSError:
                return None
        self.disconnect()
        self.socket = wait_until(connected, f"{self.peer} accepts a connection")
        self.socket.settimeout(60)

    def disconnect(self):
        if self.socket:
            self.socket.close()

    def receive(self, size):
        data = b""
        while len(data) < size:
            if not (piece := self.socket.recv(size - len(data))):
                raise ConnectionResetError("the server closed the connection")
            data += piece
        return data

    def call(self, procedure, arguments=b""):
        header = u32(next(self.ids), 0, 2) + self.program + u32(procedure)
        self.last_call = header + self.credential + u32(0, 0) + arguments
        return self.send(self.last_call)

    def send(self, message):
        """With a `last_call`, it does what a client does that has had no answer."""
        id = int.from_bytes(message[:4])
        self.socket.sendall(u32(1 << 31 | len(message)) + message)
        data, last = b"", False
        while not last:
            last, size = divmod(int.from_bytes(self.receive(4)), 1 << 31)
            data += self.receive(size)
        reply = Reader(data)
        if data.startswith(u32(id, 1, 1, 1)):
            raise Unauthorised()
        assert reply.fixed(20) == u32(id, 1, 0, 0, 0), "the call was denied"
        if status := reply.u32():
            raise NotAccepted(status)
        return reply
