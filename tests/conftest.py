import os
import signal

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.support", "tests.proof.editing")  # before any is imported

from tests.support.problems import SMALL_GQAP  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize="QBB_EXAMPLES" not in os.environ,
    max_examples=int(os.environ.get("QBB_EXAMPLES", 50)),
    deadline=None,
    database=None,
    # A test that discards most of its cases has to fail.
    suppress_health_check=[one for one in HealthCheck if one != HealthCheck.filter_too_much],
)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val, argname):
    """Gzipped bytes hold the time, and every process of a run must give a test the same name."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(autouse=True)
def sdp_at_any_size(request, monkeypatch):
    """Enumeration needs tiny problems, and they have to meet the SDP that larger ones get. To test
    the solver as it is, parametrise this with False, or override it in a module."""
    if getattr(request, "param", True):
        monkeypatch.setattr("qbb.binary.sdp.methods._TINY", 0)


@pytest.fixture
def small(tmp_path):
    path = tmp_path / "small.gqap"
    path.write_text(SMALL_GQAP)
    return str(path)


@pytest.fixture
def ctrl_c():
    """Python's own handler, which a process that a shell starts in the background lacks."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
