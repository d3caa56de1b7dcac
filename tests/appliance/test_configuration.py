"""One configuration, changed everywhere or nowhere."""
from concurrent.futures import ThreadPoolExecutor

from appliance.asking import ask, fresh, names, refusal


def test_changes_made_at_once_on_every_head_all_take_force(admin):
    wanted = {f"lernas-{head}-{number}": head for head in admin.heads for number in range(3)}
    with ThreadPoolExecutor(len(wanted)) as pool:
        list(pool.map(lambda name: admin.lernas("group", "create", name, head=wanted[name]), wanted))
    lists = [ask(admin, "group", "list", head=head) for head in admin.heads]
    assert lists[0] == lists[1] == lists[2]
    assert {group["name"] for group in lists[0]} >= set(wanted)
    assert len({group["gid"] for group in lists[0]}) == len(lists[0])


def test_a_head_without_a_quorum_changes_nothing_and_catches_up_before_it_serves(admin):
    name = fresh("late")
    admin.cut("head3")
    admin.lernas("share", "create", name)
    assert "quorum" in refusal(admin, "group", "create", "lernas-lonely", head="head3")
    assert not admin.status("head3")["quorate"]
    admin.heal("head3")
    admin.nfs("head3", share=name).write_file("/file", b"caught up")
    assert admin.smb("head3", share=name).read_file("/file") == b"caught up"
    assert "lernas-lonely" not in names(admin, "group", head="head3")


def test_a_rollback_stops_a_share_but_deletes_none_of_its_files(admin):
    name = fresh("rolled")
    before = admin.status()["generation"]
    admin.lernas("share", "create", name)
    admin.nfs("head1", share=name).write_file("/file", b"kept")
    created = ask(admin, "config", "history")[-1]
    assert created["who"] == "root" and created["what"].startswith(f"share create {name}")

    admin.lernas("config", "rollback", before)
    assert name not in names(admin, "share")
    admin.lernas("config", "rollback", created["generation"])
    assert admin.smb("head2", share=name).read_file("/file") == b"kept"


def test_the_history_tells_a_change_as_it_could_be_typed(admin, share):
    admin.lernas("share", "set", share, "--comment", 'the "A" team', "--networks", "",
                 "--defragment-every", "1w")
    assert (f'share set {share} --comment "the \\"A\\" team" --networks "" --defragment-every 7d'
            in [change["what"] for change in ask(admin, "config", "history")])
    admin.lernas("quota", "set", share, "--bytes", "1G", "--soft-bytes", 1_000_001)
    latest = ask(admin, "audit", "list")[0]
    assert latest["what"] == f'quota set {share} --bytes "1.0 GiB" --soft-bytes 1000001'


def test_a_file_saved_by_windows_imports_and_a_bad_one_changes_nothing(admin, tmp_path):
    name = fresh("imported")
    text = admin.lernas("config", "export").stdout + f"\n[share {name}] \nfilesystem=main\ncomment = café\n"
    file = tmp_path / "lernas.conf"
    file.write_bytes((text + "[share a/b]\nfilesystem = main\n").replace("\n", "\r\n").encode("utf-16"))
    assert f"line {text.count(chr(10)) + 1}: " in refusal(admin, "config", "import", file)
    assert name not in names(admin, "share")

    file.write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    admin.lernas("config", "import", file)
    assert ask(admin, "share", "list")[-1]["comment"] == "café"
    assert admin.smb("head3", share=name).listdir("/") == []


def test_a_volume_is_never_made_on_a_disk_in_use(lab, tmp_path):
    (tmp_path / "alias").symlink_to(lab.disks[0])
    assert 'part of volume "pool"' in refusal(lab, "volume", "create", "again", tmp_path / "alias", "--force")
    assert [disk["volume"] for disk in ask(lab, "disk", "list")] == ["pool", "pool"]


def test_a_user_other_than_root_may_not_administer(lab):
    as_nobody = 'cp "$(command -v lernas)" /run/copy && setpriv --reuid=65534 /run/copy "$@"'
    result = lab.run("head1", "sh", "-c", as_nobody, "sh", "config", "export", check=False)
    assert (result.returncode, result.stdout) == (1, "") and result.stderr.startswith("lernas: ")
