"""`make dashboard-picture`: photographs the dashboard while a few real clients work in a lab."""
import base64
import math
import os
import random
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

from harness import Lab
from web.browser import Browser

SECONDS = 610  # the charts show ten minutes
WIDTH, MIB = 1440, 1 << 20


def rest(seconds, period):
    """Work comes in waves, as people's does."""
    time.sleep(seconds * (1 + 0.6 * math.sin(2 * math.pi * time.time() / period)) * random.uniform(0.8, 1.2))


def render(files):
    frame = os.urandom(2 * MIB)
    while not files.stopping.value:
        files.write_file(f"/frame{files.progress.value % 900:04}.exr", frame)
        files.progress.value += 1
        rest(0.25, 130)


def play(files):
    files.write_file("/trailer.mov", os.urandom(4 * MIB))
    while not files.stopping.value:
        files.read_file("/trailer.mov")
        rest(0.2, 210)


def edit(files):
    while not files.stopping.value:
        name = f"/budget {random.randrange(40)}.ods"
        files.write_file(name, os.urandom(200_000))
        files.read_file(name)
        files.listdir("/")
        rest(0.3, 70)


def give_each_head_its_own_client(lab):
    def ip(*words):
        return subprocess.check_output(["ip", "-n", lab.netns, *words], text=True).split()
    route = ip("route", "get", lab.heads[0].vip)
    link = route[route.index("dev") + 1]
    for number, head in enumerate(lab.heads):
        address = f"198.18.0.{201 + 7 * number}"
        ip("address", "add", f"{address}/32", "dev", link)
        ip("route", "add", head.vip, "dev", link, "src", address)


def start_work(lab):
    give_each_head_its_own_client(lab)
    for share in "renders", "media", "finance":
        lab.lernas("share", "create", share)
    for user in "ann", "raj":
        lab.lernas("user", "create", user, "--password", "-", input=lab.password)
    return [lab.nfs("head1", share="renders").start(render),
            lab.smb("head2", "raj", share="media").start(play),
            lab.smb("head3", "ann", share="finance").start(edit)]


def photograph(lab, browser):
    browser.log_in(lab.heads[0].vip, lab.info["admin_user"], lab.info["admin_password"])
    browser.look(WIDTH, "light")
    browser.expect("All is well")
    browser.expect("198.18.0.215")
    # All but the latest events, which are those of setting up.
    height = browser.driver.execute_script("return document.getElementById('events').offsetTop")
    browser.look(WIDTH, "light", height)
    return base64.b64decode(browser.driver.execute_cdp_cmd("Page.captureScreenshot", {})["data"])


def main(path):
    with ExitStack() as cleanup:
        lab = Lab()
        cleanup.callback(lab.down)
        clients = start_work(lab.up(disk_size="200G"))
        time.sleep(SECONDS)
        picture = photograph(lab, Browser(SimpleNamespace(addfinalizer=cleanup.callback), lab.netns))
        for client in clients:
            client.stop()
        Path(path).write_bytes(picture)


if __name__ == "__main__":
    main(sys.argv[1])
