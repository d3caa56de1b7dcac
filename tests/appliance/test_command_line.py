"""What `lernas` does before it asks a manager anything."""
import json
import os
import subprocess

import pytest

from harness import REPOSITORY

BUILD = REPOSITORY / "build"


@pytest.fixture
def lernas(tmp_path):
    environment = {**os.environ, "LERNAS_ADMIN_SOCKET": str(tmp_path / "absent"), "LERNAS_LAB": str(tmp_path)}

    def run(*words):
        return subprocess.run([BUILD / "bin/lernas", *words], env=environment, input="", capture_output=True,
                              text=True, timeout=30)
    return run


def commands(lernas):
    for first in dict.fromkeys(lernas("--complete").stdout.split()):
        seconds = [word for word in lernas("--complete", first).stdout.split() if word[0] != "-"]
        yield from ([first, second] for second in seconds) if seconds else [[first]]


def test_every_command_has_help_and_is_in_the_manual(lernas):
    manual = subprocess.run(["man", "--warnings", "-l", BUILD / "share/man/man8/lernas.8"], text=True,
                            capture_output=True, check=True, env={**os.environ, "MANWIDTH": "200"})
    assert manual.stderr == ""
    found = list(commands(lernas))
    assert all(words in found for words in (["status"], ["share", "create"], ["lab", "freeze"]))
    for words in found:
        helped = lernas(*words, "--help")
        assert (helped.returncode, helped.stderr) == (0, "")
        assert helped.stdout.startswith(" ".join(["Usage: lernas", *words]))
        assert " ".join(["lernas", *words]) in manual.stdout


@pytest.mark.parametrize("words, complaint", [
    ("", "Usage"),
    ("frobnicate", 'no command "frobnicate"'),
    ("share", "share create"),
    ("share make x", 'no command "share make"'),
    ("share create", "needs its name"),
    ("share create a b", '"b" is one argument too many'),
    ("share create a --colour red", '"--colour" is not an option'),
    ("share create a --comment", "needs a value"),
    ("share create a --comment x --comment y", "given twice"),
    ("user create a", "needs --password"),
    ("cluster set --cache-size lots", "a size such as"),
    ("lab up --layout raid9", "mirror|stripe"),
    ("lab up --heads 0", "1 to 32 heads"),
    ("lab up --disks 1 --layout mirror", "two disks"),
    ("lab exec head1", "needs its command"),
])
def test_misuse_exits_2_and_says_what_is_wrong(lernas, words, complaint):
    result = lernas(*words.split())
    assert (result.returncode, result.stdout) == (2, "")
    assert complaint in result.stderr


def test_a_failure_exits_1_and_is_json_if_that_was_asked_for(lernas):
    result = lernas("status", "--json")
    assert result.returncode == 1
    assert "lernas-manager does not answer" in json.loads(result.stdout)["error"]


@pytest.mark.parametrize("line, expected", [
    ("sh", ["share"]),
    ("share cr", ["create"]),
    ("share create x --smb-", ["--smb-encryption", "--smb-signing"]),
    ("volume create pool --layout ", ["auto", "concatenated", "mirror", "stripe"]),
    ("lab th", ["thaw"]),
])
def test_bash_completes_commands_options_and_choices(line, expected):
    script = '''source "$1"; shift; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
                _lernas "$1" "${COMP_WORDS[-1]}"; echo "${COMPREPLY[@]}"'''
    words = [BUILD / "share/bash-completion/completions/lernas", BUILD / "bin/lernas", *line.split(" ")]
    assert subprocess.check_output(["bash", "-c", script, "bash", *words], text=True).split() == expected


def test_a_lab_never_takes_over_files_that_are_not_its_own(lernas, tmp_path):
    (tmp_path / "disks").mkdir()
    (tmp_path / "disks/precious").write_text("mine")
    assert "which is no lab's" in lernas("lab", "up").stderr
    assert lernas("lab", "down").returncode == 0
    assert (tmp_path / "disks/precious").read_text() == "mine"
