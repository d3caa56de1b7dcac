"""The parts of `make test-full`, each of under 30 minutes on two idle cores.

A test belongs to the first part that has a pattern for it. The last patterns match everything, so no test can
fall between the parts.
"""
from fnmatch import fnmatchcase
from typing import NamedTuple

HISTORIES = "sim/histories_test"
SLICES = 2


class Part(NamedTuple):
    about: str
    tests: tuple = ()  # patterns for the ids of pytest's tests, below tests/
    programs: str = ""  # a pattern for the names of cmocka programs
    environment: dict = {}


PARTS = {
    **{f"simulator-{number}": Part(f"slice {number} of {SLICES} of the simulator's seeds", programs=HISTORIES,
                                   environment={"LERNAS_SLICE": f"{number}/{SLICES}"})
       for number in range(1, SLICES + 1)},
    "units": Part("the other cmocka programs, at full length", programs="*"),
    "soak-stripe": Part("the soak, on a stripe", ("stress/test_soak.py::*stripe]",)),
    "soak": Part("the soak, on a mirror", ("stress/test_soak.py::*",)),
    "image-update": Part("the image: updates and their fallback", ("web/test_image.py::*update*",)),
    "image-release": Part("the image: from the last release and back",
                          ("web/test_image.py::*last_release*",)),
    "image-machine": Part("the image: its network and settings", ("web/test_image.py::*machine_page*",)),
    "image-iscsi": Part("the image: iSCSI and multipath", ("web/test_image.py::*iscsi*",)),
    "image": Part("the image: the rest", ("web/test_image*",)),
    "web": Part("the pages, the API and the package", ("web/*",)),
    "kernel": Part("Linux's own NFS and SMB clients", ("*/test_kernel*",)),
    "smbtorture": Part("Samba's own protocol tests", ("smb/test_torture.py::*",)),
    "smb": Part("SMB", ("smb/*",)),
    "nfs": Part("NFS, and the domain", ("nfs/*",)),
    "office": Part("permissions, as an office has them", ("office/*",)),
    "sites": Part("replicas, locked snapshots and the file audit", ("sites/*",)),
    "files": Part("the file browser", ("files/*",)),
    "activity": Part("top, and the metrics", ("activity/*",)),
    "automation": Part("the OpenAPI document, refusal codes and the examples", ("automation/*",)),
    "membership": Part("quorum, fencing, upgrades and load", ("membership/*",)),
    "upgrade": Part("from the last release to this tree, and to its format", ("upgrade/*",)),
    "heads": Part("adding, removing, supervising and updating heads",
                  ("appliance/test_heads.py::*", "appliance/test_supervision.py::*",
                   "appliance/test_update.py::*")),
    "appliance": Part("the other administrative commands", ("appliance/*",)),
    "encryption": Part("encrypted volumes, under User-Mode Linux", ("system/test_encryption.py::*",)),
    "system": Part("failovers, durability, volumes, and every other pytest file", ("*",)),
}


def program_name(path):
    return path.rpartition("/tests/")[2]


def of_test(nodeid):
    below = nodeid.removeprefix("tests/")
    return next(name for name, part in PARTS.items() if any(fnmatchcase(below, each) for each in part.tests))


def runs_program(name, path):
    """Parts with the same pattern share the program: each runs a slice of it."""
    first = next(part.programs for part in PARTS.values() if fnmatchcase(program_name(path), part.programs))
    return PARTS[name].programs == first
