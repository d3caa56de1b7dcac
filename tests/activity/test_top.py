"""The busiest clients, users, shares and files."""
import os
from urllib.parse import quote

import pytest

from activity.load import await_row, keep_reading, read_often, scrape, top, values
from appliance.asking import refusal
from appliance.test_admission import CLIENT, NEIGHBOUR
from harness import wait_until
from harness.visitor import Visitor

PIECE = 8192


@pytest.mark.parametrize("protocol", ["nfs3", "nfs4", "smb"])
def test_each_cached_read_counts_once_for_its_client_user_share_and_file(lab, directory, protocol):
    def counted():
        samples, labels = scrape(lab), {"head": "head2", "protocol": protocol[:3]}
        return [sum(values(samples, name, **labels, **more)) for name, more in (
            ("request_duration_seconds_count", {"operation": "read"}),
            ("protocol_read_bytes_total", {}), ("protocol_written_bytes_total", {}))]
    reads, read, written = counted()
    client = lab.client(protocol, "head2")
    client.write_file(f"{directory}/hot", os.urandom(PIECE))
    client.run(read_often, f"{directory}/hot", PIECE, 200)
    wait_until(lambda: counted() == [reads + 200, read + 200 * PIECE, written + PIECE], "all is counted")

    client.start(keep_reading, f"{directory}/hot", PIECE, 0.002)
    row = await_row(lab, "file", f"{lab.share}{directory}/hot", head="head1")
    assert row.items() >= {"share": lab.share, "path": f"{directory[1:]}/hot", "client": CLIENT,
                           "user": lab.user, "protocol": protocol[:3], "head": "head2"}.items()
    for by, name in ("client", CLIENT), ("user", lab.user), ("share", lab.share):
        assert await_row(lab, by, name, head="head3")["bytes_read"] > 0
    client.stop()


def test_a_fuse_mount_counts_and_the_clusters_own_does_not(lab, directory):
    client = lab.fuse("head3")
    client.write_file(f"{directory}/local", bytes(PIECE))
    assert client.read_file(f"{directory}/local") == bytes(PIECE)
    row = await_row(lab, "file", f"{lab.share}{directory}/local", "--client", "local")
    assert (row["user"], row["protocol"], row["head"]) == ("root", "fuse", "head3")
    assert row["bytes_written"] > 0 and row["bytes_read"] > 0
    assert values(scrape(lab), "request_duration_seconds_count", protocol="fuse", head="head1") == [0, 0, 0]


def test_the_busiest_come_first_summed_over_heads_and_can_be_narrowed(admin, share, neighbour):
    admin.nfs("head1", share=share).write_file("/hot", bytes(1 << 20))
    admin.nfs("head1", share=share).write_file("/warm", bytes(PIECE))
    hammers = [admin.nfs(head, share=share).start(keep_reading, "/hot", 1 << 20, 0.02)
               for head in admin.heads[:2]]
    gentle = admin.nfs(neighbour, share=share, uid=5001).start(keep_reading, "/warm", PIECE, 0.2)

    def order(by, *options):
        return [row["name"] for row in top(admin, by, "--share", share, *options)]
    wait_until(lambda: order("client") == [CLIENT, NEIGHBOUR], "both clients are listed, in order")
    assert order("user") == [admin.user, "5001"] and order("share") == [share]
    assert order("file")[0] == f"{share}/hot" and order("client", "--user", "5001") == [NEIGHBOUR]
    assert f"{share}/hot" not in order("file", "--client", NEIGHBOUR)
    for client in *hammers, gentle:
        client.stop()
    total = sum(hammer.progress.value for hammer in hammers) * (1 << 20) + gentle.progress.value * PIECE
    wait_until(lambda: sum(values(scrape(admin), "share_read_bytes_total", share=share)) == total,
               "the share has every byte")


def test_a_rate_is_what_was_done_in_five_seconds_by_five_and_then_ends(admin, share):
    client = admin.nfs("head2", share=share)
    client.write_file("/once", bytes(1 << 20))
    rate = wait_until(lambda: sum(row["bytes_written"] for row in top(admin, "share", "--share", share)),
                      "the write is seen")
    assert (1 << 20) / 10 < rate <= (1 << 20) / 4
    wait_until(lambda: not top(admin, "share", "--share", share), "the share is idle")


def test_a_name_stays_text_and_a_snapshots_or_a_deleted_file_is_named_too(admin, share):
    name = '<b>"a&\\b\n'
    client = admin.nfs("head1", share=share)
    for path in f"/{name}", "/gone":
        client.write_file(path, b"x")
    admin.lernas("snapshot", "create", share, "then")
    client.unlink("/gone")
    client.start(keep_reading, "/.snapshots/then/gone", 1, 0.05)
    admin.nfs("head2", share=share).start(keep_reading, f"/{name}", 1, 0.05)
    await_row(admin, "file", f"{share}/.snapshots/then/gone")
    path = wait_until(lambda: next((row["path"] for row in top(admin, "file", "--share", share)
                                    if "<b>" in row["name"]), None), "the odd name is listed")
    page = admin.administrator().get(f"/activity?share={share}")
    assert '<b>"a&' in page.text and '<b>"a' not in page.body
    assert f"/files?share={share}&view=details&path={quote(path, safe='')}" in page.links


def test_a_reader_sees_the_busiest_but_no_block_button(lab, directory):
    lab.nfs("head1").write_file(f"{directory}/file", b"x")
    lab.nfs("head1").start(keep_reading, f"{directory}/file", 1, 0.05)
    await_row(lab, "client", CLIENT)
    lab.lernas("account", "create", "looker", "--read-only", "--password", "-", input="only to look at it")
    try:
        reader = Visitor(lab.netns, lab.heads[0].vip)
        reader.log_in("looker", "only to look at it")
        for visitor, may_block in (reader, False), (lab.administrator(), True):
            links = visitor.get("/activity").links
            assert f"/clients?client={CLIENT}" in links
            assert any(link.startswith(f"/do/client/block?address={CLIENT}") for link in links) == may_block
    finally:
        lab.lernas("account", "delete", "looker")


def test_what_cannot_be_meant_is_refused(lab):
    assert "is not a client's address" in refusal(lab, "top", "--client", "pc-17")
    assert "nowhere" in refusal(lab, "top", "--share", "nowhere")
    assert "no user" in refusal(lab, "top", "--user", "nobody-at-all")
    assert lab.lernas("top", "--by", "colour", check=False).returncode == 2
    assert "is not a client's address" in lab.administrator().get("/activity?client=pc-17").text


@pytest.mark.full
@pytest.mark.parametrize("fault", ["kill", "freeze"])
def test_top_and_the_metrics_go_on_without_the_metadata_servers_head(lab, directory, fault):
    lost = lab.metadata_server()
    serving, asked = lab.others(lost)
    client = lab.nfs(serving)
    client.write_file(f"{directory}/hot", bytes(PIECE))
    client.start(keep_reading, f"{directory}/hot", PIECE, 0.01)
    await_row(lab, "client", CLIENT, head=asked)
    getattr(lab, fault)(lost)
    assert values(scrape(lab, head=asked), "head_counted", head=lost.name) == [0]
    assert await_row(lab, "file", f"{lab.share}{directory}/hot", head=asked)["head"] == serving.name
    client.stop()
