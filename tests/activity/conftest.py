from appliance.conftest import admin, share  # noqa: F401
from appliance.test_admission import neighbour  # noqa: F401
