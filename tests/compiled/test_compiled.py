import ctypes

import numba
import pytest

from qbb.compiled.callback import Callback
from qbb.compiled.jit import on_compile, record, source_digest
from qbb.compiled.meter import new_meter


def test_a_field_that_numpy_would_hide_is_refused():
    with pytest.raises(TypeError, match="size"):
        record(size=0)
    assert record(length=5).length == 5


def test_an_error_in_a_callback_stops_the_meter_and_is_raised_later():
    meter = new_meter(0)
    callback = Callback(lambda: 1 / 0, meter)
    ctypes.CFUNCTYPE(None)(callback.address)()
    assert meter.stopped
    with pytest.raises(ZeroDivisionError):
        callback.check()


def test_a_change_to_any_kernel_file_changes_the_cache_key(tmp_path):
    (tmp_path / "callee.py").write_text("from qbb.compiled.jit import kernel\nA = 1\n")
    before = source_digest(tmp_path)
    (tmp_path / "callee.py").write_text("from qbb.compiled.jit import kernel\nA = 2\n")
    assert source_digest(tmp_path) != before


def test_compiling_is_announced_once_and_only_when_it_happens():
    function, notices = numba.njit(lambda x: x + 1), []
    for _ in range(2):
        with on_compile(lambda: notices.append("compiling")):
            function(1), function(1.0)
    assert notices == ["compiling"]
