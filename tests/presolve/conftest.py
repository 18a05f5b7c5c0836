import pytest

from qbb.presolve import components


@pytest.fixture(scope="module")
def _no_lumps():
    """Components that are small enough to enumerate are solved apart too."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(components, "_MERGED_SIZE", 1)
        yield
