"""Matching what a facility needs with what the sites have, where the two titles differ."""

import re
from collections.abc import Sequence

from qbb.files.titles import Title, split_title
from qbb.model.names import name_key
from qbb.plant.checks import ADDS_UP

# These words say whose amount a column has, and not of what.
_OF_EITHER = "total|max(imum)?|floor|resources?|amount|of|per"
_OF_A_FACILITY = re.compile(
    rf"\b({_OF_EITHER}|needs?|needed|required|requirements?|reqd?|demand|use[d]?|usage"
    r"|consumption|draw|min(imum)?|facility|department|dept|machine)\b"
)
_OF_A_SITE = re.compile(
    rf"\b({_OF_EITHER}|available|avail|capacity|capacities|cap|limit|usable|free|supply|has"
    r"|site|hall|location|building)\b"
)
_AREA = re.compile(r"\b(floorspace|space|footprint|surface|size)\b")


def need_of(title: str) -> Title:
    """Return the resource and the unit in a title such as 'Area needed (m²)'."""
    return _without(_OF_A_FACILITY, title)


def supply_of(title: str) -> Title:
    """Return the resource and the unit in a title such as 'Floor space available (m²)'."""
    return _without(_OF_A_SITE, title)


def alike(title: str, resources: Sequence[str], is_the_only_need: bool) -> list[str]:
    """Return the sites' resources that a need of this title may be of.

    Where a title has no resource, as in 'Capacity (t)', the unit shows it, or that it is alone.
    """
    need = need_of(title)
    supplies = {name: supply_of(name) for name in resources}
    same = [name for name, supply in supplies.items() if need.words and supply.words == need.words]
    if same:
        return same
    vague = [name for name, supply in supplies.items() if not need.words or not supply.words]
    if is_the_only_need and len(resources) == 1:
        return vague
    return [name for name in vague if need.unit and supplies[name].unit == need.unit]


def _without(roles: re.Pattern[str], title: str) -> Title:
    text = name_key(title).removesuffix(ADDS_UP).replace("_", " ")
    text = re.sub(r"[(\[]\W*[)\]]", "", roles.sub("", text))
    return split_title(_AREA.sub("area", text))
