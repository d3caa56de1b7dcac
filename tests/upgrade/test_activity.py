"""`top` and the metrics, beside heads of the last release."""
import pytest

from activity.load import await_row, keep_reading, scrape, top, values
from harness import wait_until
from upgrade.releases import NEW, MixedLab

pytestmark = pytest.mark.full


def test_top_and_the_metrics_have_the_new_heads_and_name_the_old_ones(new_lab):
    lab = new_lab(MixedLab)
    first, second, old = lab.heads
    families = {name for name, _, _ in scrape(lab, head=old)}
    for head in first, second:
        lab.install(head, NEW)
    lab.move_server(old)
    lab.lernas("quota", "set", lab.share, "--bytes", "1G", head=old)
    for head in second, old:
        client = lab.nfs(head)
        client.write_file(f"/{head}", bytes(4096))
        client.start(keep_reading, f"/{head}", 4096, 0.01)
    inode = lab.nfs(first).stat(f"/{second}").inode

    wait_until(lambda: await_row(lab, "share", lab.share, head=first)["bytes_read"] > 0,
               "the reads are counted")
    assert await_row(lab, "file", f"{lab.share}/(inode {inode})", head=first)["head"] == second.name
    samples = scrape(lab, head=first)
    assert values(samples, "head_counted") == [1, 1, 0] and values(samples, "share_used_bytes")
    assert values(samples, "filesystem_surveyed") == [0], "the release cannot list all quotas"
    assert families <= {name for name, _, _ in samples}
    assert [head["state"] for head in lab.status(old)["heads"]] == ["stable"] * 3

    lab.move_server(first)
    await_row(lab, "file", f"{lab.share}/{second}", head=first)
    assert values(scrape(lab, head=first), "quota_limit_bytes") == [1 << 30]
    assert f"{lab.share}/{old}" not in [row["name"] for row in top(lab, "file", head=first)]
