"""The metrics of shares, quotas, schedules and protocols, and what is shipped for Prometheus and Grafana."""
import json
import re
import subprocess
import time
from collections import Counter
from urllib.parse import urlencode

import pytest
import yaml

from activity.load import parse, read_often, scrape, top, values
from appliance.asking import ask
from harness import REPOSITORY, wait_until
from harness.crowd import crowded_configuration

RULES = REPOSITORY / "examples/prometheus/lernas-alerts.yml"
SCRAPE_JOB = REPOSITORY / "examples/prometheus/prometheus.yml"
DASHBOARD = REPOSITORY / "examples/grafana/lernas-dashboard.json"
ODD_NAME = 'a "b" \\n {c},d="e\nf ü'

# They are a promise, although promtool would rather have seconds.
IN_MICROSECONDS = {"lernas_disk_read_microseconds_total", "lernas_disk_write_microseconds_total",
                   "lernas_metadata_microseconds_total"}


@pytest.fixture
def busy(admin, share):
    """The text of /metrics, once a share has files, quotas of each kind and a schedule."""
    admin.lernas("quota", "set", share, "--bytes", "100M", "--soft-bytes", "80M")
    admin.lernas("quota", "set", share, "--user", admin.user, "--files", "1000", "--soft-files", "900")
    admin.lernas("schedule", "create", share, "--share", share, "--every", "1d", "--keep", "2")
    client = admin.nfs("head2", share=share)
    client.mkdir(f"/{ODD_NAME}")
    client.write_file(f"/{ODD_NAME}/file", bytes(1 << 20))
    client.run(read_often, f"/{ODD_NAME}/file", 4096, 10)
    admin.lernas("quota", "set", share, "--path", ODD_NAME, "--bytes", "1M")
    visitor = admin.administrator()

    def whole():
        text = visitor.get("/metrics").body
        return (values(parse(text), "schedule_due", schedule=share) == [0]
                and values(parse(text), "share_read_bytes_total", share=share) == [40960] and text)
    return wait_until(whole, "the schedule has run, and the reads are counted")


def panel_queries():
    panels = json.loads(DASHBOARD.read_text())["panels"]
    return [target["expr"].replace("$instance", "nas").replace("$__rate_interval", "5m")
            for panel in panels for target in panel["targets"]]


def promtool(*words, **options):
    return subprocess.run(["promtool", *map(str, words)], text=True, stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT, timeout=120, **options)


def test_a_share_its_quotas_and_its_schedule_have_their_figures(admin, share, busy):
    samples = parse(busy)

    def one(name, /, **labels):
        value, = values(samples, name, share=share, **labels)
        return value
    assert one("share_used_bytes") == one("quota_used_bytes", kind="share") >= 1 << 20
    assert one("share_written_bytes_total", head="head2") == 1 << 20 and one("share_requests_total") > 10
    assert one("quota_limit_bytes", kind="share") == 100 << 20
    assert one("quota_soft_limit_files", kind="user", name=admin.user) == 900
    assert not values(samples, "quota_limit_bytes", share=share, kind="user")
    assert one("quota_state", kind="directory") == 3 and one("quota_state", kind="share") == 0
    path, = (labels["name"] for name, labels, _ in samples
             if name == "quota_state" and labels.items() >= {"share": share, "kind": "directory"}.items())
    assert [path] == [row["path"] for row in ask(admin, "quota", "list", share) if row.get("path")]
    last_run = one("schedule_last_run_timestamp_seconds")
    assert last_run <= time.time() and 0 < one("schedule_next_run_timestamp_seconds") - last_run <= 86400

    series = {"head": "head2", "protocol": "nfs", "operation": "read"}
    buckets = values(samples, "request_duration_seconds_bucket", **series)
    assert buckets == sorted(buckets)
    assert buckets[-1:] == values(samples, "request_duration_seconds_count", **series)
    assert values(samples, "request_duration_seconds_sum", **series) > [0]
    assert max(Counter((name, *labels.items()) for name, labels, _ in samples).values()) == 1
    fractions = re.findall(r"^(\w+).* \d+\.\d+$", busy, re.M)
    assert all("_seconds" in name for name in fractions), "the series of the last release are whole numbers"

    families = set(re.findall(r"^# TYPE (\w+)", busy, re.M))
    exported = {f"lernas_{name}" for name, _, _ in samples}
    used = set(re.findall(r"lernas_\w+", RULES.read_text() + DASHBOARD.read_text()))
    assert used <= exported - IN_MICROSECONDS
    manual = (REPOSITORY / "docs/programming/metrics.md").read_text()
    counters = {name.replace("_microseconds", "_seconds") for name in admin.status()["counters"]}
    assert [name for family in families if f"`{(name := family.removeprefix('lernas_'))}`" not in manual
            and name.removesuffix("_total") not in counters] == []


def test_a_support_bundle_has_the_metrics_but_no_directorys_name(admin, share, busy):
    bundle = admin.lernas("support", "bundle").stdout
    assert f'lernas_quota_state{{share="{share}",kind="share"' in bundle
    assert 'kind="directory"' in busy and 'kind="directory"' not in bundle


def test_a_renamed_share_keeps_its_counts_and_a_deleted_one_has_none(admin):
    admin.lernas("share", "create", "counted")
    admin.nfs("head1", share="counted").write_file("/file", bytes(1000))
    admin.disconnect_clients()
    admin.lernas("share", "rename", "counted", "recounted")
    wait_until(lambda: values(scrape(admin), "share_written_bytes_total", share="recounted") == [1000],
               "the counts have the new name")
    admin.lernas("share", "delete", "recounted", "--yes")
    assert not [name for name, labels, _ in scrape(admin) if labels.get("share", "").endswith("counted")]


def test_each_deprecated_name_has_its_equal_in_seconds_and_can_be_left_out(admin, busy):
    def families(text):
        return set(re.findall(r"^# TYPE (\w+)", text, re.M))
    samples = parse(busy)
    for name in (name.removeprefix("lernas_") for name in IN_MICROSECONDS):
        in_seconds = values(samples, name.replace("_microseconds", "_seconds"))
        assert [round(seconds * 1e6) for seconds in in_seconds] == values(samples, name) != []
    visitor = admin.administrator()
    printed = admin.lernas("metrics", "--no-deprecated").stdout
    for text in printed, visitor.get("/metrics?no-deprecated=yes").body:
        assert families(text) == families(busy) - IN_MICROSECONDS
    assert families(visitor.get("/metrics?module=any").body) == families(busy)
    assert visitor.get("/metrics?no-deprecated=perhaps").json()["field"] == "no-deprecated"


@pytest.mark.full
def test_promtool_accepts_the_metrics_and_the_rules(admin, busy):
    job, = yaml.safe_load(SCRAPE_JOB.read_text())["scrape_configs"]
    scraped = admin.administrator().get("/metrics?" + urlencode(job["params"], doseq=True)).body
    assert "lernas_disk_read_seconds_total" in scraped
    assert promtool("check", "metrics", input=scraped, check=True).stdout == ""
    remarks = promtool("check", "metrics", input=busy).stdout.splitlines()
    assert sorted(remarks) == [f'{name} use base unit "seconds" instead of "microseconds"'
                               for name in sorted(IN_MICROSECONDS)]
    promtool("check", "config", "--syntax-only", SCRAPE_JOB, check=True)
    promtool("check", "rules", "--lint-fatal", RULES, check=True)


def hold_against(directory, text, alerts, queries=()):
    """Has Prometheus's engine run the rules over an hour of such scrapes, in which each counter grows."""
    def series(name, labels):
        labels = {**labels, "job": "lernas", "instance": "nas"}
        return f"lernas_{name}{{{','.join(f'{key}={json.dumps(value)}' for key, value in labels.items())}}}"

    def step(name, value):
        return value if re.search("_(total|bucket|sum|count)$", name) else 0
    given = [{"series": series(name, labels), "values": f"{value:f}+{step(name, value):f}x60"}
             for name, labels, value in parse(text)]
    expected = [("count by (alertname) (ALERTS{alertstate='firing'}) > bool 0",
                 [f'{{alertname="{name}"}}' for name in alerts]),
                *((f"count({query}) > bool 0", ["{}"]) for query in queries)]
    checks = [{"expr": query, "eval_time": "1h",
               "exp_samples": [{"labels": one, "value": 1} for one in found]}
              for query, found in expected]
    plan = directory / "plan.json"
    test = {"interval": "1m", "input_series": given, "promql_expr_test": checks}
    plan.write_text(json.dumps({"rule_files": [str(RULES)], "tests": [test]}))
    result = promtool("test", "rules", plan)
    assert result.returncode == 0, result.stdout


@pytest.mark.full
def test_each_panel_has_data_and_only_the_alerts_that_hold_fire(admin, busy, tmp_path):
    def changed(text, series, value):
        return re.sub(rf"^(lernas_(?:{series})\S*) \d+$", rf"\1 {value}", text, flags=re.M)
    # A failover in an earlier test has left requests that took seconds.
    quick = changed(busy, "request_duration_seconds_bucket", 1)
    hold_against(tmp_path, quick, ["LernasQuotaFull"], panel_queries())

    broken = changed(quick, r'head_up\{head="head3"|disk_up|address_served', 0)
    broken = changed(broken, r'request_duration_seconds_bucket\S*le="(?:0\.\d+|1|2\.5e-05)"', 0)
    hold_against(tmp_path, changed(broken, "schedule_due", 1),
                 ["LernasQuotaFull", "LernasHeadDown", "LernasDiskFailed", "LernasSlowRequests",
                  "LernasAddressNotServed", "LernasSnapshotMissing"])


@pytest.mark.full
def test_a_thousand_shares_are_all_there_and_too_many_quotas_leave_the_fullest(new_lab):
    lab = new_lab(heads=1)
    lab.lernas("config", "import", "-", input=crowded_configuration(lab, shares=999), timeout=600)
    lab.nfs("head1", share="share998").write_file("/file", bytes(1 << 20))
    assert wait_until(lambda: top(lab, "share"), "the share is busy")[0]["name"] == "share998"
    wait_until(lambda: len(values(scrape(lab), "share_used_bytes")) == 1000, "every share has its figure")

    lab.lernas("quota", "set", "share998", "--bytes", "1M")
    lab.lernas("quota", "set", "data", "--each-user", "--bytes", "1G")
    lab.unsquash_root()
    lab.nfs("head1", uid=0, gid=0).run(give_files_away, 2001)
    wait_until(lambda: values(scrape(lab), "filesystem_quotas_omitted") == [1], "there are too many quotas")
    assert [labels["share"] for name, labels, _ in scrape(lab) if name == "quota_state"] == ["share998"]


def give_files_away(files, users):
    for uid in range(30_000, 30_000 + users):
        files.mkdir(f"/{uid}")
        files.chown(f"/{uid}", uid, 100)
