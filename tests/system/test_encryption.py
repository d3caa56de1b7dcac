"""Encrypted volumes. What needs dm-crypt is in guest_encryption.py, and runs under User-Mode Linux."""
import json
import tempfile
from pathlib import Path

import pytest

from harness.uml import boot


@pytest.mark.full
def test_encrypted_volumes_under_a_kernel_with_dm_crypt():
    with tempfile.TemporaryDirectory(prefix="lernas-", dir="/var/tmp") as directory:
        with open(scratch := Path(directory, "scratch"), "wb") as disk:
            disk.truncate(16 << 30)
        steps = boot(Path(__file__).with_name("guest-encryption"), "3G", Path(directory), f"ubd0={scratch}")
    assert steps == {"the guest's tests": True}


@pytest.mark.skipif("device-mapper" in Path("/proc/misc").read_text(), reason="this kernel may have dm-crypt")
def test_a_head_without_dm_crypt_says_so_and_writes_nothing(new_lab):
    lab = new_lab(heads=1, disks=3, disk_size="512M")
    disk = lab.add_disk("512M")

    def refusal(*words):
        return lab.lernas(*words, check=False).stderr

    assert "kernel lacks dm-crypt" in refusal("volume", "create", "secret", disk, "--encrypt")
    assert "kernel lacks dm-crypt" in refusal("volume", "encrypt", "pool")
    assert "is not encrypted" in refusal("volume", "change-key", "pool")
    assert "eight groups of five" in refusal("volume", "unlock", "--recovery-key", "12345-6789a")
    assert Path(disk).stat().st_blocks == 0
    assert [volume["encryption"]
            for volume in json.loads(lab.lernas("volume", "list", "--json").stdout)] == ["none"]
