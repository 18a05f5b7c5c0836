"""A plant's conflict in its own terms: facilities, sites and resources, and no rows."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from qbb.files.numbers import value
from qbb.files.text import printable
from qbb.model.arrays import Floats
from qbb.plant.plant import Plant
from qbb.plant.rows import Rule

_MOST_NAMES = 12  # in one list


def plant_statement(plant: Plant, rules: Sequence[Rule]) -> list[str]:
    """Return the sentences that state a conflict among these rules.

    A shortage in the whole plant comes first, since no smaller conflict shows its size.
    """
    words = _Words(plant, rules)
    cause = words.of_a_pinned_pair() or "; ".join(words.clauses())
    shortages = "; ".join(words.shortages())
    if shortages in ("", cause):
        return [f"{cause}."]
    return [f"{shortages}.", f"A smaller conflict: {cause}."]


def _joined(items: Iterable[str]) -> str:
    *others, last = items
    if len(others) > _MOST_NAMES:
        last = f"{len(others) + 1 - _MOST_NAMES:,} more"
        others = others[:_MOST_NAMES]
    return f"{', '.join(others)} and {last}" if others else last


def _verb(subjects: Sequence[int], one: str, several: str) -> str:
    return one if len(subjects) == 1 else several


class _Words:
    """The parts of the sentences about one conflict."""

    def __init__(self, plant: Plant, rules: Sequence[Rule]) -> None:
        self._plant = plant
        self._rules = rules
        self._facility = list(map(printable, plant.facilities))
        self._site = list(map(printable, plant.sites))
        self._resource = list(map(printable, plant.resources))

    def shortages(self) -> list[str]:
        """Return a clause for each resource of which the whole plant has too little."""
        everyone = range(len(self._facility))
        everywhere = range(len(self._site))
        found = (self._shortage(r, everyone, everywhere) for r in range(len(self._resource)))
        return [text for text in found if text]

    def of_a_pinned_pair(self) -> str | None:
        """Return the words for a conflict of two pins with one rule about their facilities."""
        kinds = {rule.kind for rule in self._rules} - {"place"}
        pins = self._placements("pin")
        pairs = self._pairs("apart") + self._pairs("together")
        if len(kinds) != 2 or len(pairs) != 1 or sorted(i for i, _ in pins) != sorted(pairs[0]):
            return None
        both = self._facilities(pairs[0])
        (i, k), (j, at) = pins
        if "apart" in kinds:
            return f"{both} are kept apart, but both are pinned to {self._site[k]}"
        return (
            f"{both} are kept together, but {self._facility[i]} is pinned to {self._site[k]} "
            f"and {self._facility[j]} to {self._site[at]}"
        )

    def clauses(self) -> list[str]:
        clauses = [
            f"{self._facilities(pair)} are kept {kind}"
            for kind in ("apart", "together")
            for pair in self._pairs(kind)
        ]
        clauses += self._placing("pin", "pinned to") + self._placing("forbid", "forbidden at")
        clauses += self._unmet_requirements()
        limited = defaultdict(list)
        for rule in self._rules:
            if rule.resource is not None and rule.site is not None:
                limited[rule.resource].append(rule.site)
        involved = sorted({i for rule in self._rules for i in rule.facilities})
        for r, sites in limited.items():
            clauses.append(self._shortage(r, involved, sites) or self._room(r, involved, sites))
        if {rule.kind for rule in self._rules} == {"place", "apart"}:
            count = len(self._site)
            clauses.append(f"there {'is only 1 site' if count == 1 else f'are only {count} sites'}")
        return clauses

    def _unmet_requirements(self) -> list[str]:
        """Return a clause for each facility and each quality that some sites lack for it."""
        lacking = defaultdict(list)
        for rule in self._rules:
            if rule.requirement is not None and rule.site is not None:
                lacking[rule.facilities[0], rule.requirement].append(rule.site)
        clauses = []
        for (i, q), sites in lacking.items():
            name, requires, offers = self._plant.requirements[q]
            offered = _joined(f"{self._site[k]} offers {value(offers[k])}" for k in sites)
            required = f"{value(requires[i])} of {printable(name)}"
            clauses.append(f"{self._facility[i]} requires {required}, but {offered}")
        return clauses

    def _pairs(self, kind: str) -> list[tuple[int, ...]]:
        return list(dict.fromkeys(rule.facilities for rule in self._rules if rule.kind == kind))

    def _placements(self, kind: str) -> list[tuple[int, int]]:
        return [(rule.facilities[0], rule.site or 0) for rule in self._rules if rule.kind == kind]

    def _placing(self, kind: str, phrase: str) -> list[str]:
        """Return one clause for each set of facilities that such rules give the same sites."""
        sites = defaultdict(list)
        alike = defaultdict(list)
        for i, k in sorted(self._placements(kind)):
            sites[i].append(k)
        for i, own in sites.items():
            alike[tuple(own)].append(i)
        return [
            f"{self._facilities(who)} {_verb(who, 'is', 'are')} {phrase} "
            + self._sites(where, "every site" if kind == "forbid" else None)
            for where, who in alike.items()
        ]

    def _facilities(self, chosen: Sequence[int], everyone: str | None = None) -> str:
        if everyone and len(chosen) == len(self._facility) > 1:
            return everyone
        return _joined(self._facility[i] for i in chosen)

    def _sites(self, chosen: Sequence[int], everywhere: str | None = None) -> str:
        if everywhere and len(chosen) == len(self._site) > 1:
            return everywhere
        return _joined(self._site[k] for k in chosen)

    def _shortage(self, r: int, who: Sequence[int], where: Sequence[int]) -> str | None:
        """Return the words for a shortage of resource r, if the totals alone show one."""
        weights = self._plant.weights[r][np.ix_(who, where)]
        need = math.fsum(weights.min(axis=1))
        room = math.fsum(self._plant.capacities[r, where])
        if not who or need <= room or value(need) == value(room):
            return None
        facilities = self._facilities(who, "the facilities")
        sites = self._sites(where, "the sites")
        needs = _verb(who, "needs", "need")
        has = _verb(where, "has", "have")
        if self._plant.one_to_a_site:
            return f"{facilities} {needs} {len(who)} places, and {sites} {has} {len(where)}"
        least = "at least " if np.ptp(weights, axis=1).any() else ""
        amount = f"{least}{value(need)} of {self._resource[r]}"
        return f"{facilities} {needs} {amount}, and {sites} {has} {value(room)}"

    def _room(self, r: int, who: Sequence[int], where: Sequence[int]) -> str:
        """Return the words for facilities that cannot be fitted in, though their total could."""
        weights = self._plant.weights[r]
        room = self._plant.capacities[r]
        if self._plant.one_to_a_site:
            how = "exactly" if len(self._facility) == len(self._site) else "only"
            return f"{self._sites(where)} {_verb(where, 'takes', 'each take')} {how} one facility"
        if not who or np.ptp(weights[np.ix_(who, where)], axis=1).any():
            return "; ".join(
                f"{self._site[k]} has {value(room[k])} of {self._resource[r]}"
                + (f", and there {self._needs(who, weights[:, k])}" if who else "")
                for k in where
            )
        return (
            f"{self._needs(who, weights[:, where[0]])} of {self._resource[r]}, which cannot be "
            f"fitted into {_joined(f'{value(room[k])} at {self._site[k]}' for k in where)}"
        )

    def _needs(self, who: Sequence[int], weights: Floats) -> str:
        return _joined(f"{self._facility[i]} needs {value(weights[i])}" for i in who)
