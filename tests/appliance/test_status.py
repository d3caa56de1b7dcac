"""What every head tells of the shadow server, and of the turns of each lernasd's loop."""
import re

from appliance.asking import ask, metrics
from harness import wait_until


def roles(lab, head=None):
    filesystem = lab.status(head)["filesystems"][0]
    return filesystem["metadata_server"], filesystem["shadow_server"]


def settled_roles(lab):
    def agreed():
        views = {roles(lab, head) for head in lab.live_heads()}
        return len(views) == 1 and all(pair := views.pop()) and pair
    return wait_until(agreed, "the heads agree on the server and its shadow")


def test_the_head_that_is_shown_as_the_shadow_takes_over(lab):
    server, shadow = settled_roles(lab)
    assert shadow != server
    for words in ["status"], ["fs", "list"]:
        assert re.search(rf"METADATA SERVER +SHADOW SERVER.*\nmain +pool +{server} +{shadow} ",
                         lab.lernas(*words).stdout)
    boxes = lab.administrator().get("/").body.split("<h3>")
    headings = [re.sub("<[^>]*>", "", box.split("</h3>")[0])
                for box in boxes if "shadow server of main" in box]
    assert [heading.split()[0] for heading in headings] == [shadow]
    lab.kill(server)
    wait_until(lambda: roles(lab)[0] == shadow, "the shadow is the metadata server")
    assert settled_roles(lab)[1] not in (server, shadow)


def test_every_head_exports_the_figures_of_the_server_and_its_shadow(lab, directory):
    server, shadow = settled_roles(lab)

    def exported_everywhere():
        lab.nfs(lab.heads[0]).write_file(f"{directory}/file", b"in use")
        nodes = lab.ask(head=shadow)["filesystems"][0]["shadow_nodes"]
        reads = lab.ask(head=server)["filesystems"][0]["reads_under_lock"]
        expected = {'filesystem_shadowed{filesystem="main"}': 1,
                    'filesystem_shadow_nodes{filesystem="main"}': nodes,
                    'filesystem_reads_under_lock_total{filesystem="main"}': reads}
        return nodes and all(expected.items() <= metrics(lab, head=head).items() for head in lab.heads)

    lab.check()  # makes a checkpoint, so that there are nodes on the disks for the shadow to read
    wait_until(exported_everywhere, "every head exports them", timeout=60)


def test_the_turns_of_every_loop_are_exported_and_the_longest_is_no_sum(lab):
    for head in lab.heads:
        wait_until(lambda: metrics(lab).get(f'loop_turns_total{{head="{head}"}}'), "turns are counted")
        assert f'loop_turns_over_ceiling_total{{head="{head}"}}' in metrics(lab)
    text = lab.lernas("metrics").stdout
    assert "# TYPE lernas_loop_longest_turn_seconds gauge" in text
    assert all(f'lernas_loop_longest_turn_seconds{{head="{head}"}} ' in text for head in lab.heads)
    assert not any("loop_longest_turn_microseconds" in sample for sample in ask(lab, "traffic"))
