import pytest

from appliance.conftest import admin, share  # noqa: F401
from web.conftest import administrator, make_account, name  # noqa: F401


@pytest.fixture
def client(admin, share):  # noqa: F811
    return admin.nfs("head2", share=share)
