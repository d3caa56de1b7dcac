"""A change that changes nothing says so, and adds no history."""
from appliance.asking import ask, fresh


def outcome(lab, *words, **options):
    """Whether it says that it changed something, and how many entries it adds to the history."""
    before = ask(lab, "config", "history")[-1]["generation"]
    answer = ask(lab, *words, **options)
    return answer["changed"], ask(lab, "config", "history")[-1]["generation"] - before


def test_a_repeated_change_of_the_configuration_adds_no_history(admin, share):
    for words in [("share", "set", share, "--comment", "again"),
                  ("share", "set", share, "--owner", "demo"),
                  ("share", "set", share, "--copies", 1),
                  ("export", "add", share, "198.18.9.0/24", "--read-only", "yes"),
                  ("client", "block", "198.18.9.9"),
                  ("cluster", "set", "--time-zone", "Europe/Berlin"),
                  ("volume", "set", "pool", "--scrub-every", "40d")]:
        assert [outcome(admin, *words), outcome(admin, *words)] == [(True, 1), (False, 0)], words


def test_a_repeated_change_in_the_filesystem_says_so(admin, share):
    admin.nfs("head1", share=share).mkdir("/dir")
    for words in [("quota", "set", share, "--bytes", "1G"),
                  ("quota", "set", share, "--bytes", "1G", "--grace", "2d"),
                  ("quota", "set", share, "--each-user", "--bytes", "5M", "--files", 100),
                  ("quota", "set", share, "--user", 1500, "--bytes", "5M"),  # its own, like the default
                  ("quota", "set", share, "--path", "dir", "--files", 10),
                  ("quota", "set", share, "--path", "dir", "--files", 0),
                  ("quota", "set", share, "--each-subdirectory", "--bytes", "1M"),
                  ("undelete", "set", share, "--keep", "3d")]:
        assert [outcome(admin, *words), outcome(admin, *words)] == [(True, 0), (False, 0)], words


def test_asking_for_what_is_so_changes_nothing(admin, share):
    status = admin.status()
    address = status["addresses"][0]
    for words in [("address", "move", address["address"], address["head"]),
                  ("fs", "relocate", "main", status["filesystems"][0]["metadata_server"]),
                  ("head", "resume", "head2"), ("user", "unlock", "demo"), ("trace", "stop"),
                  ("volume", "grow", "pool"), ("feature", "enable", "format-2", "--wait"),
                  ("volume", "set-copies", "pool", 2, "--wait"), ("fs", "check", "main"),
                  ("undelete", "purge", share, "--yes")]:
        assert outcome(admin, *words) == (False, 0), words
    told = admin.lernas("share", "set", share, "--smb", "yes").stdout
    assert told == "nothing changed: it was so already\n"


def test_importing_the_present_export_changes_nothing(admin):
    # An id beyond the next, and a name that another share has had: an import takes note of both.
    admin.lernas("group", "create", fresh("far"), "--gid", 41234)
    first, second = fresh("first"), fresh("second")
    admin.lernas("share", "create", first)
    admin.lernas("share", "rename", first, second)
    admin.lernas("share", "create", first)
    text = admin.lernas("config", "export").stdout
    assert outcome(admin, "config", "import", "-", input=text) == (False, 0)
    for name in first, second:
        admin.lernas("share", "delete", name, "--yes")


def test_the_page_says_that_nothing_changed(admin, share):
    visitor = admin.administrator()
    form = visitor.get(f"/do/share/set?name={share}")
    admin.lernas("share", "set", share, "--comment", "first")
    assert "nothing changed" in visitor.submit(form, {"comment": "first"}).text.lower()
