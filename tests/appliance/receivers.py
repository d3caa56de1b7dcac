"""Mail, web and syslog servers in the lab's client namespace, which keep what they are sent."""
import email
import email.policy
import http.server
import json
import socketserver
import threading

CLIENT_ADDRESS = "198.18.0.2"


def start(server, request):
    server.received, server.refusals = [], 0
    server.address = "{}:{}".format(*server.server_address)
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    request.addfinalizer(lambda: (server.shutdown(), server.server_close()))


class Receiver(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, request, lab, handler, tls=None):
        with lab.client_network():
            super().__init__((CLIENT_ADDRESS, 0), handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        start(self, request)


class Webhook(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.server.refusals:
            self.server.refusals -= 1
            self.send_response(503)
        else:
            self.server.received.append({**body, "path": self.path, "type": self.headers["Content-Type"]})
            self.send_response(204)
        self.end_headers()

    def log_message(self, *arguments):
        pass


class Mail(socketserver.StreamRequestHandler):
    """Enough of RFC 5321 to receive a message. It offers AUTH but no TLS, and knows no nobody@."""

    def handle(self):
        envelope = []
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            verb = line[:4].upper()
            if verb == b"DATA":
                self.wfile.write(b"354 go on\r\n")
                lines = [each.removeprefix(b".") for each in iter(self.rfile.readline, b".\r\n")]
                message = email.message_from_bytes(b"".join(lines), policy=email.policy.strict)
                self.server.received.append((envelope, message))
            elif verb == b"AUTH":
                self.server.received.append(line)
            elif verb == b"RCPT" and b"<nobody@" in line:
                self.wfile.write(b"550 no such user\r\n")
                continue
            elif verb in (b"MAIL", b"RCPT"):
                envelope.append(line.decode().strip())
            self.wfile.write(b"250-hello\r\n250 AUTH PLAIN\r\n" if verb == b"EHLO" else b"250 ok\r\n")


class SyslogStream(socketserver.StreamRequestHandler):
    """RFC 6587's octet counting."""

    def handle(self):
        length, message = self.rfile.read().split(b" ", 1)
        self.server.received.append(message if int(length) == len(message) else b"wrongly framed")


class SyslogDatagrams(socketserver.UDPServer):
    def __init__(self, request, lab):
        with lab.client_network():
            super().__init__((CLIENT_ADDRESS, 0), None)
        start(self, request)

    def finish_request(self, request, client_address):
        self.received.append(request[0])
