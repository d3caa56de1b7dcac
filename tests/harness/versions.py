"""The versions of the servers that are installed."""
import platform
import re
import subprocess

SAMBA = tuple(map(int, re.search(r"(\d+)\.(\d+)", subprocess.check_output(
    ["/usr/sbin/smbd", "--version"], text=True)).groups()))
DEBIAN = int(platform.freedesktop_os_release()["VERSION_ID"])
