"""Short ways to put questions to a lab."""
import json
import re
import uuid


def ask(lab, *words, **options):
    return json.loads(lab.lernas(*words, "--json", **options).stdout)


def names(lab, kind, **options):
    return [row["name"] for row in ask(lab, kind, "list", **options)]


def refusal(lab, *words, **options):
    """What a command that must fail complains of."""
    result = lab.lernas(*words, check=False, **options)
    assert result.returncode == 1, result
    return result.stderr


def fresh(prefix):
    """A share's files outlast a rollback, so no two tests may use one name."""
    return f"{prefix}{uuid.uuid4().hex[:6]}"


def addresses_on(lab, head):
    links = json.loads(lab.run(head, "ip", "-json", "-4", "address").stdout)
    return [address["local"] for link in links for address in link["addr_info"]]


def process_of(lab, head, name):
    """The id, in the head's own namespace, of its oldest process of that name; or None."""
    table = lab.run(head, "sh", "-c", "cat /proc/[0-9]*/stat", check=False).stdout
    return min(map(int, re.findall(rf"^(\d+) \({re.escape(name)}\) [^Z]", table, re.M)), default=None)


def metrics(lab, **options):
    """The value of each series, by its name without "lernas_" and with its labels."""
    samples = re.findall(r"^lernas_(\S+) (\d+)$", lab.lernas("metrics", **options).stdout, re.M)
    return {series: int(value) for series, value in samples}
