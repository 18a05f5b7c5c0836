"""A plant's conflict in its own terms: facilities, sites and resources, and no rows."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from qbb.files.numbers import count_of, value
from qbb.files.text import printable
from qbb.model.arrays import Floats
from qbb.plant.plant import Plant
from qbb.plant.rows import Rule
from qbb.plant.rule_words import range_words, spacing_words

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
        clauses += self._allowances() + self._unmet_requirements() + self._spacings()
        clauses += self._moves() + self._constraints()
        limited = defaultdict(list)
        for rule in self._rules:
            if rule.resource is not None and rule.site is not None:
                limited[rule.resource].append(rule.site)
        involved = self._involved()
        # These rules name facilities that need not all be at the limited sites.
        is_loose = any(rule.kind in ("spacing", "constraint") for rule in self._rules)
        is_loose |= bool(self._plant.most_moves and self._moves())
        for r, sites in limited.items():
            if is_loose and not self._plant.one_to_a_site:
                clauses.append(self._room_by_site(r, involved, sites))
            else:
                clauses.append(self._shortage(r, involved, sites) or self._room(r, involved, sites))
        if {rule.kind for rule in self._rules} == {"place", "apart"}:
            count = len(self._site)
            clauses.append(f"there {'is only 1 site' if count == 1 else f'are only {count} sites'}")
        return clauses

    def _allowances(self) -> list[str]:
        """Return one clause for each set of facilities that are allowed at the same sites."""
        alike = defaultdict(list)
        for number in self._numbers("allow"):
            i, sites = self._plant.allowances[number]
            alike[sites].append(i)
        return [
            f"{self._facilities(who)} {_verb(who, 'is', 'are')} allowed only at "
            + self._sites(where)
            for where, who in alike.items()
        ]

    def _spacings(self) -> list[str]:
        """Return a clause for each limit on a distance, with what the pair's sites offer."""
        clauses = []
        for number in self._numbers("spacing"):
            spacing = self._plant.spacings[number]
            pair = spacing.first, spacing.second
            clause = f"{self._facilities(pair)} must be {spacing_words(spacing)}"
            open_to = np.ix_(*map(self._sites_left, pair))
            distances = self._plant.distance[open_to]
            if distances.size and not spacing.allows(self._plant.distance)[open_to].any():
                if distances.max() < spacing.least:
                    clause += f", but can be at most {value(distances.max())} apart"
                elif distances.min() > spacing.most:
                    clause += f", but are at least {value(distances.min())} apart"
                else:
                    clause += ", and no two of their sites are"
            clauses.append(clause)
        return clauses

    def _sites_left(self, i: int) -> list[int]:
        """Return the sites that the conflict's rules on facility i alone leave it."""
        left = set(range(len(self._site)))
        for rule in self._rules:
            if rule.facilities != (i,):
                continue
            if rule.kind == "pin":
                left &= {rule.site}
            elif rule.kind == "allow":
                left &= set(self._plant.allowances[rule.number or 0].sites)
            elif rule.kind in ("forbid", "require"):
                left -= {rule.site}
        return sorted(left)

    def _moves(self) -> list[str]:
        if all(rule.kind != "moves" for rule in self._rules):
            return []
        most = self._plant.most_moves or 0
        limit = f"at most {count_of(most, 'move')} may be made" if most else "nothing may move"
        involved = set(self._involved())
        today = [
            f"{self._facility[i]} at {self._site[k]}"
            for i, k in self._plant.current
            if i in involved
        ]
        return [f"{limit} from today's layout, which has {_joined(today)}" if today else limit]

    def _constraints(self) -> list[str]:
        clauses = []
        for number in self._numbers("constraint"):
            name, terms, lower, upper = self._plant.constraints[number]
            placements = (
                f"{self._facility[i]} at {self._site[k]}"
                + ("" if weight == 1.0 else f" times {value(weight)}")
                for i, k, weight in terms
            )
            total = f"{_joined(placements)} to count {range_words(lower, upper)}"
            clauses.append(f"the constraint {printable(name)} needs {total}")
        return clauses

    def _numbers(self, kind: str) -> list[int]:
        return sorted({rule.number or 0 for rule in self._rules if rule.kind == kind})

    def _involved(self) -> list[int]:
        """Return the facilities that a rule names, and those that may have to stay at a site whose
        capacity is in the conflict."""
        named = {i for rule in self._rules for i in rule.facilities}
        limited = {rule.site for rule in self._rules if rule.kind == "capacity"}
        if any(rule.kind == "moves" for rule in self._rules):
            named |= {i for i, k in self._plant.current if k in limited}
        for number in self._numbers("constraint"):
            named |= {term.facility for term in self._plant.constraints[number].terms}
        return sorted(named)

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
        room = math.fsum(self._plant.room[r, where])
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
        supply = value(room) + self._with_rent(r, where)
        return f"{facilities} {needs} {amount}, and {sites} {has} {supply}"

    def _room(self, r: int, who: Sequence[int], where: Sequence[int]) -> str:
        """Return the words for facilities that cannot be fitted in, though their total could."""
        weights = self._plant.weights[r]
        room = self._plant.room[r]
        if self._plant.one_to_a_site:
            how = "exactly" if len(self._facility) == len(self._site) else "only"
            return f"{self._sites(where)} {_verb(where, 'takes', 'each take')} {how} one facility"
        if not who or np.ptp(weights[np.ix_(who, where)], axis=1).any():
            return self._room_by_site(r, who, where)
        return (
            f"{self._needs(who, weights[:, where[0]])} of {self._resource[r]}, which cannot be "
            f"fitted into {_joined(f'{value(room[k])} at {self._site[k]}' for k in where)}"
            + self._with_rent(r, where)
        )

    def _room_by_site(self, r: int, who: Sequence[int], where: Sequence[int]) -> str:
        return "; ".join(
            f"{self._site[k]} has {value(self._plant.room[r, k])} of {self._resource[r]}"
            + self._with_rent(r, [k])
            + (f", and there {self._needs(who, self._plant.weights[r, :, k])}" if who else "")
            for k in where
        )

    def _with_rent(self, r: int, where: Sequence[int]) -> str:
        can_rent = any(one.resource == r and one.site in where for one in self._plant.overflows)
        return " with all that may be rented" if can_rent else ""

    def _needs(self, who: Sequence[int], weights: Floats) -> str:
        return _joined(f"{self._facility[i]} needs {value(weights[i])}" for i in who)
