"""Each of a plant's rules in words."""

import math
from collections.abc import Sequence

from qbb.files.numbers import count_of, value
from qbb.plant.plant import Plant, Spacing
from qbb.plant.rows import Rule


def rule_words(plant: Plant, rule: Rule, facilities: Sequence[str], sites: Sequence[str]) -> str:
    """Return a phrase such as "the pin of oven to north", with these names for things."""
    who = " and ".join(facilities[i] for i in rule.facilities)
    site = sites[rule.site or 0]
    number = rule.number or 0
    match rule.kind:
        case "capacity":
            return f"the {plant.resources[rule.resource or 0]} of {site}"
        case "pin":
            return f"the pin of {who} to {site}"
        case "forbid":
            return f"the ban of {who} from {site}"
        case "require":
            where = "" if rule.site is None else f", at {site}"
            quality = plant.requirements[rule.requirement or 0].name
            return f"the {quality} that {who} requires{where}"
        case "allow":
            return f"the list of sites that {who} is allowed at"
        case "apart" | "together":
            return f"the rule that keeps {who} {rule.kind}"
        case "spacing":
            return f"the rule that keeps {who} {spacing_words(plant.spacings[number])}"
        case "moves":
            return f"the limit of {count_of(plant.most_moves or 0, 'move')}"
        case "constraint":
            return f"the constraint {plant.constraints[number].name}"
        case "place":
            return f"the rule that puts {who} at one site"
        case "opens" | "empty":
            return f"the opening of {site}"


def spacing_words(spacing: Spacing) -> str:
    return f"{range_words(spacing.least, spacing.most)} apart"


def range_words(least: float, most: float) -> str:
    if least == most:
        return f"exactly {value(most)}"
    if most == math.inf:
        return f"at least {value(least)}"
    if least == -math.inf:
        return f"at most {value(most)}"
    return f"between {value(least)} and {value(most)}"
