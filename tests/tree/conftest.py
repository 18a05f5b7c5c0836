import pytest

from qbb.tree import connect, coordinator


@pytest.fixture(scope="module")
def client():
    with connect.connected(None, 1) as client:
        yield client


@pytest.fixture
def remote(monkeypatch):
    """The nodes and the work of each slice that Dask's workers take, which is from the start."""
    slices, advance = [], coordinator.Coordinator.advance
    monkeypatch.setattr(coordinator, "_FIRST_WORK", 1)
    monkeypatch.setattr("qbb.binary.search.effort._SLICE", 10**5)
    monkeypatch.setattr(
        coordinator.Coordinator, "advance", lambda *a: slices.append(advance(*a)) or slices[-1]
    )
    return slices
