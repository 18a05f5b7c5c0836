"""The one step that brings an older checkpoint to the present format, as it is loaded."""

from collections.abc import Collection
from typing import Any

import numpy as np

Header = dict[str, Any]  # parsed JSON

# The stages in `qbb.solver.stages`, and the parts of them, that came after format version 3.
_LATER_STAGES = (
    "linear products",
    "wide integers in boxes",
    "grid",
    "nearly linear",
    "mirror symmetry of rows",
    "stronger rows",
)


def upgrade_header(header: Header) -> Header:
    """Return the header with every key that qbb writes today, except for the checksum."""
    searches = header.get("searches", {}).values()
    defaults = {
        "solutions": None,
        "up_to_symmetry": False,
        # The annealing used to end before any search began.
        "annealing": {"ended": bool(searches)},
        "skipped": _skipped_stages(searches),
    }
    return defaults | header


def _skipped_stages(searches: Collection[Header]) -> list[str]:
    """Return the stages that the saved trees of an older qbb cannot have had."""
    skipped = list(_LATER_STAGES) if searches else []
    if any(_is_of_boxes(search) for search in searches):  # or of cuts
        skipped += ["scaling", "cap"]
    return skipped


def upgrade_search(metadata: Header, arrays: dict[str, np.ndarray]) -> None:
    """Add in place what an older qbb did not save of one search."""
    if _is_of_boxes(metadata):
        metadata.setdefault("tolerance_gain", 0.0)
        for k in range(metadata["parcels"]):
            splits = len(arrays[f"parcel{k}.split"])
            arrays.setdefault(f"parcel{k}.depth", np.zeros(splits, np.int64))
    if any(name.startswith("sdp.") for name in arrays):
        arrays.setdefault("sdp.heat", np.array(1.0))
    for prefix, listed in (("sdp", "literals"), ("cliques", "members")):
        if (cliques := arrays.get(f"{prefix}.{listed}")) is not None:  # all used to be of pairs
            arrays.setdefault(f"{prefix}.region", np.zeros(len(cliques), np.int64))
            arrays.setdefault(f"{prefix}.sides", np.zeros((0, 0), np.bool_))
    if "outlook" in metadata:
        metadata.setdefault("upper", False)


def _is_of_boxes(metadata: Header) -> bool:
    return "numbered" in metadata
