import pytest

from appliance.conftest import admin, share  # noqa: F401
from automation.described import Described
from web.conftest import make_program, name, stranger  # noqa: F401


@pytest.fixture
def api(make_program):  # noqa: F811
    """A program with a token, whose every request and answer is held against /api/openapi.json."""
    return Described(make_program())
