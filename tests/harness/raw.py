"""Searching a disk's raw bytes."""


def found_in(path, markers):
    """The keys of those of `markers` whose bytes are in the file."""
    found, piece = set(), b""
    with open(path, "rb") as disk:
        while more := disk.read(1 << 20):
            piece = piece[-256:] + more
            found |= {kind for kind, marker in markers.items() if marker in piece}
    return found
