"""A cluster whose lists are as long as they may be."""
from harness.crowd import crowded_configuration

SHARES = 1000


def delete_files(client, count):
    for number in range(count):
        client.write_file(f"/report {number}.odt", bytes(number % 977))
        client.unlink(f"/report {number}.odt")


def crowd(lab, rows):
    """A thousand shares, 150 snapshots, and `rows` users and deleted files."""
    lab.lernas("undelete", "set", lab.share, "--keep", "7d")
    client = lab.nfs(lab.heads[0])
    client.start(delete_files, rows)
    client.result(timeout=600)
    client.disconnect()
    lab.lernas("config", "import", "-", input=crowded_configuration(lab, SHARES - 1, rows, 50), timeout=600)
    lab.run(lab.heads[0], "sh", "-ec", "for n in $(seq 150); do lernas snapshot create share$n monday; done")
