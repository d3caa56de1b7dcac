"""The versions of the servers that are installed."""
import re
import subprocess

SAMBA = tuple(map(int, re.search(r"(\d+)\.(\d+)", subprocess.check_output(
    ["/usr/sbin/smbd", "--version"], text=True)).groups()))
