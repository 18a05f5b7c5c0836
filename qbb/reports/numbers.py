"""Numbers as a page shows them, with separators."""

import math
from collections.abc import Sequence

_PLAIN_SIZES = (1e-4, 1e16)  # a number outside them is written with an exponent


def grouped(number: float | None, digits: int = 12) -> str:
    """Return a number such as 1,234.5 with so many digits, or more if its whole part has more."""
    if number is None:
        return "-"
    if number == 0.0:
        return "0"
    if not _PLAIN_SIZES[0] <= abs(number) < _PLAIN_SIZES[1]:
        return f"{number:.{digits}g}"
    decimals = max(digits - 1 - math.floor(math.log10(abs(number))), 0)
    text = f"{number:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def amount(number: float | None) -> str:
    """Return a cost, a load or a distance, with no more digits than a reader can use."""
    return grouped(number, 6)


def column(numbers: Sequence[float]) -> list[str]:
    """Return amounts that are alike in size with the same decimals, so that they line up."""
    sizes = [abs(number) for number in numbers if number]
    if not sizes or min(sizes) < _PLAIN_SIZES[0] or max(sizes) >= _PLAIN_SIZES[1]:
        return list(map(amount, numbers))
    needed = max(len(amount(number).partition(".")[2]) for number in numbers)
    decimals = min(needed, max(2 - math.floor(math.log10(min(sizes))), 0))
    return [f"{number:,.{decimals}f}" for number in numbers]


def signed(number: float) -> str:
    return f"+{amount(number)}" if number > 0.0 else amount(number)


def share(part: float) -> str:
    """Return a share such as 12.5%. None but 0 is shown as 0."""
    return "under 0.1%" if 0.0 < part < 0.001 else f"{part:,.1%}"
