"""Trees of files for the tests of browsing."""
import os

# Each would do harm in a page, a header or a terminal, if it were taken for anything but text.
ODD_NAMES = ['<img src=x onerror=alert(1)>', '"><script>alert(1)<\\script>', "a&amp;b #1?x=%41+.txt",
             "{{csrf}}", "two\nlines\r", " blanks ", os.fsdecode(b"caf\xe9"), "back\\xE9slash", "--help",
             "a,b", '"lernas share delete data"']


def plant(client, sizes):
    """Makes each path of `sizes` a file of that many bytes, and the directories above it."""
    for path, size in sizes.items():
        parts = path.split("/")
        for depth in range(1, len(parts)):
            if parts[depth - 1] not in client.listdir("/" + "/".join(parts[:depth - 1])):
                client.mkdir("/" + "/".join(parts[:depth]))
        client.write_file("/" + path, b"x" * size)


def by_name(rows, field):
    return {row["name"]: row[field] for row in rows}
