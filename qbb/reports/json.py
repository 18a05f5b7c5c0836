"""The JSON that every command prints: one versioned object, with null for what is not finite."""

import json
import math
from typing import Any

import numpy as np

FORMAT_VERSION = 1


def to_json(fields: dict[str, Any]) -> str:
    return json.dumps(_plain({"format_version": FORMAT_VERSION, **fields}), allow_nan=False)


def _plain(item: Any) -> Any:
    if isinstance(item, dict):
        return {key: _plain(part) for key, part in item.items()}
    if isinstance(item, list | tuple):
        return [_plain(part) for part in item]
    if isinstance(item, np.ndarray):  # a point, with whole values written as such
        return [int(v) if v.is_integer() and abs(v) < 2**53 else v for v in item.tolist()]
    return None if isinstance(item, float) and not math.isfinite(item) else item
