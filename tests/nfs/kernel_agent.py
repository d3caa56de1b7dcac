"""Process 1 of a guest (see kernel.py): runs one script for each connection, and answers with its outcome."""
import json
import socketserver
import subprocess
import sys


class Runner(socketserver.StreamRequestHandler):
    def handle(self):
        script = json.loads(self.rfile.readline())
        done = subprocess.run(["bash", "-e", "-o", "pipefail", "-c", script], stdin=subprocess.DEVNULL,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace")
        self.wfile.write(json.dumps([done.returncode, done.stdout]).encode())


if __name__ == "__main__":
    socketserver.ThreadingTCPServer(("", int(sys.argv[1])), Runner).serve_forever()
