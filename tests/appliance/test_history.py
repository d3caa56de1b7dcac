"""The history of traffic and space: what it records, that every head has it, and what it foretells."""
import datetime
import json
import math
import os
import re
import subprocess
import time
from pathlib import Path

import pytest

from appliance.asking import ask, refusal
from harness import REPOSITORY, wait_until
from web.browser import LOOKS, Browser

MIB, DAY = 1 << 20, 86400

# Those that overlap another, or leave their card.
MISPLACED_LABELS = """
    const texts = [...document.querySelectorAll('.plot > svg > text')];
    const boxes = texts.map(text => [text, text.getBoundingClientRect()]);
    return boxes.filter(([text, a]) => {
        const card = text.closest('.card').getBoundingClientRect();
        return a.left < card.left || a.right > card.right || boxes.some(([other, b]) =>
            other != text && a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom);
    }).map(([text]) => text.textContent)"""


def history(lab, span="hour", head=None):
    return ask(lab, "history", "show", "--span", span, head=head)


def total(rows, field, since=0):
    return sum(row[field] * row["seconds"] for row in rows if row["unix_time"] > since)


def await_agreement(lab, span="hour"):
    def agreed():
        first, *others = (history(lab, span, head) for head in lab.live_heads())
        return all(rows == first for rows in others) and first
    return wait_until(agreed, "every head shows the same history")


def await_sample(lab):
    """Returns the time of one that holds all that has happened so far."""
    now = time.time()
    return wait_until(lambda: [row["unix_time"] for row in history(lab) if row["unix_time"] > now + 2],
                      "a sample is taken", interval=0.5)[0]


def fill(lab, size):
    """Returns the bytes that are then free."""
    def counted():
        return all(lab.status(head)["filesystems"][0]["bytes_free"] <= before - size for head in lab.heads)
    before = lab.status()["filesystems"][0]["bytes_free"]
    lab.nfs(lab.heads[0]).write_file("file", bytes([1]) * size)
    wait_until(counted, "every head counts the file")
    return lab.status()["filesystems"][0]["bytes_free"]


def backdate(lab, head, scratch, days, bytes_a_day):
    """Gives one head so many days of office hours, in which the filesystem has grown to what it holds now."""
    filesystem = lab.status()["filesystems"][0]
    size, now = filesystem["bytes_total"], int(time.time()) // 120 * 120

    def sample(moment):
        busy = max(0.03, -math.cos(moment / DAY * math.tau)) * (1.5 + math.sin(moment / 1e3) / 3)
        reads = int(120 * 900 * busy * (1 if moment // DAY % 7 not in (2, 3) else 0.2))
        traffic = {"reads": reads, "bytes_read": reads << 16, "writes": reads // 4,
                   "bytes_written": reads << 14, "write_microseconds": reads * 200,
                   "read_microseconds": int(reads * (90 + 200 * busy))}
        used = max(0, size - filesystem["bytes_free"] - (now - moment) * bytes_a_day // DAY)
        return json.dumps({"time": moment, "traffic": traffic, "space": {filesystem["id"]: [used, size]}})

    saved = lab.path / head.name / "state/history.zst"
    wait_until(saved.exists, "the head has saved its history")
    lab.kill(head)
    subprocess.run([REPOSITORY / "build/tests/appliance/backdate", saved, scratch / "series"], check=True,
                   text=True, input="\n".join(map(sample, range(now - days * DAY, now + 1, 120))))
    lab.settle()


def test_every_head_has_the_same_history_of_what_clients_did(lab, directory):
    since = time.time() - 10
    lab.nfs(lab.heads[0]).write_file(f"{directory}/file", os.urandom(8 * MIB))
    lab.smb(lab.heads[1]).read_file(f"{directory}/file")
    await_sample(lab)
    rows = await_agreement(lab)
    for field in ("bytes_written", "bytes_read"):
        assert total(rows, field, since) > 7.99 * MIB
    assert any(row.get("microseconds_write_latency") for row in rows if row["unix_time"] > since)
    assert rows[-1]["bytes_total"] == lab.status()["filesystems"][0]["bytes_total"]
    assert rows[-1]["bytes_used"] > 8 * MIB
    for span in ("day", "month", "year"):
        assert max(row["peak_bytes_written"] for row in history(lab, span)) > 0.39 * MIB
    page = lab.administrator().get("/history?span=day&filesystem=main")
    assert "Space of main" in page.text and "/files?view=growth" in page.links
    assert "no filesystem" in refusal(lab, "history", "show", "--filesystem", "other")


@pytest.mark.full
def test_no_byte_is_lost_with_any_head_and_one_that_returns_or_is_new_shows_the_same(new_lab):
    lab = new_lab(wide_open=True)
    since = await_sample(lab)
    first, second, third = lab.heads
    # The recorder is among the victims of each kind of fault.
    faults = [(lab.kill, first, None), (lab.kill, second, lambda saved: saved.write_bytes(b"damaged")),
              (lab.kill, third, Path.unlink), (lab.freeze, first, None), (lab.cut, second, None)]
    for turn, (fault, victim, harm) in enumerate(faults):
        writer = lab.others(victim)[0]
        lab.nfs(writer).write_file(f"before-{turn}", os.urandom(4 * MIB))
        fault(victim)
        lab.nfs(writer).write_file(f"after-{turn}", os.urandom(4 * MIB))
        await_sample(lab)
        if harm:
            harm(lab.path / victim.name / "state/history.zst")
        lab.settle()
    rows = await_agreement(lab)
    assert total(rows, "bytes_written", since) == pytest.approx(40 * MIB, abs=1000)
    times = [row["unix_time"] for row in rows]
    assert times == list(range(times[0], times[-1] + 1, 10))

    lab.restart()
    assert await_agreement(lab)[:len(rows)] == rows

    lab.kill(lab.heads[0])
    assert "--yes" in refusal(lab, "history", "clear")
    lab.lernas("history", "clear", "--yes")
    lab.settle()
    assert await_agreement(lab)[0]["unix_time"] >= rows[-1]["unix_time"]


@pytest.mark.full
def test_a_filesystem_that_is_filling_has_a_date_and_a_warning(new_lab, tmp_path):
    lab = new_lab(wide_open=True, disk_size="1G")
    forecast, = ask(lab, "history", "forecast")
    assert (forecast["outlook"], forecast["full_on"]) == ("too little history", None)
    lab.lernas("cluster", "set", "--time-zone", "Pacific/Kiritimati")
    free = fill(lab, 256 * MIB)
    backdate(lab, lab.heads[2], tmp_path, days=2, bytes_a_day=free // 10)

    assert len(await_agreement(lab, "month")) >= 24
    forecast, = ask(lab, "history", "forecast")
    assert forecast["outlook"] == "filling" and forecast["seconds_left"] == pytest.approx(10 * DAY, rel=0.1)
    full = datetime.datetime.fromisoformat(history(lab)[-1]["time"])
    full += datetime.timedelta(seconds=forecast["seconds_left"])
    assert forecast["full_on"] == full.date().isoformat() and full.utcoffset().seconds == 14 * 3600
    assert [warning["mend"] for warning in lab.status()["warnings"]] == ["history forecast"]
    wait_until(lambda: ask(lab, "event", "list", "--matching", "will be full"), "it is an event")
    dashboard = lab.administrator().get("/")
    assert f"Full on {forecast['full_on']}" in dashboard.text and "main will be full" in dashboard.text


@pytest.mark.full
def test_the_charts_can_be_read_in_every_look(new_lab, request, tmp_path):
    lab = new_lab(wide_open=True, disk_size="1G")
    fill(lab, 256 * MIB)
    backdate(lab, lab.heads[2], tmp_path, days=33, bytes_a_day=7 * MIB)
    browser = Browser(request, lab.netns)
    browser.log_in(lab.heads[0].vip, lab.info["admin_user"], lab.info["admin_password"])
    for path in ("", "history", "history?span=month", "history?span=year", "history?span=day"):
        browser.driver.get(f"https://{lab.heads[0].vip}/{path}")
        for width, scheme in LOOKS:
            browser.look(width, scheme)
            browser.photograph(f"charts-{path.replace('?span=', '-')}-{width}-{scheme}")
            assert browser.width() == width and browser.driver.execute_script(MISPLACED_LABELS) == []
    browser.driver.execute_script("document.querySelector('#chart-throughput').scrollIntoView()")
    box = browser.driver.execute_script("return document.querySelector('.plot').getBoundingClientRect()")
    browser.driver.execute_cdp_cmd("Input.dispatchMouseEvent",
                                   {"type": "mouseMoved", "x": 200, "y": box["y"] + 60})
    browser.photograph("charts-pointed-at")
    shown = browser.driver.execute_script("return document.querySelector('.readout:hover text').textContent")
    assert re.fullmatch(r"\w{3} \d\d:\d\d( [\d.]+ [KM]iB/s){2}", shown) and browser.errors() == []
