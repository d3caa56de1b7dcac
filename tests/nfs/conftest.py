import uuid

import pytest


@pytest.fixture
def share(lab):
    """The name of a new share, for a test that changes what holds for a whole one."""
    name = f"nfs-{uuid.uuid4().hex[:8]}"
    lab.lernas("share", "create", name)
    yield name
    lab.settle()
    lab.lernas("share", "delete", name, "--yes")
