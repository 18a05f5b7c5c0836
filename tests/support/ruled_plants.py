"""Small plants with every kind of rule, and their layouts, worked out from the arguments alone."""

import itertools
import math

import numpy as np

RULES = ("allow", "requires", "spacing", "opening", "overflow", "most_moves", "constraints")
RULES += ("pin", "forbid", "apart", "together")


def ruled_plant(seed, n=5, m=3, kinds=None):
    """Return the arguments of `qbb.gqap`. Each kind of rule is there by chance, or as listed."""
    rng = np.random.default_rng(seed)
    kinds = [kind for kind in RULES if rng.random() < 0.35] if kinds is None else kinds
    facilities = [f"f{i}" for i in range(n)]
    sites = [f"s{k}" for k in range(m)]
    unit = rng.choice([1, 0.25])
    area = rng.integers(0, 6, (n, m)) if rng.random() < 0.3 else rng.integers(1, 6, (n, 1))
    area = unit * np.broadcast_to(area, (n, m))
    room = unit * np.ceil(area.sum() / unit / m**2 * rng.uniform(0.9, 2.2, m))
    plant = {
        "facilities": facilities,
        "sites": sites,
        "flow": rng.integers(-2 * (seed % 5 == 0), 9, (n, n)) * (rng.random((n, n)) < 0.6),
        "installation": rng.integers(0, 30, (n, m)),
        "weights": {"area": area, "power": rng.integers(0, 4, (n, m))},
        "capacities": {"area": room, "power": rng.choice([n, 2 * n, np.inf], m)},
    }
    if rng.random() < 0.5:
        plant["distance"] = rng.integers(1, 9, (m, m)) * (1 - np.eye(m) * (seed % 3 > 0))
    else:
        plant["positions"] = {site: tuple(rng.integers(0, 7, 2)) for site in sites}
        plant["metric"] = str(rng.choice(["manhattan", "euclidean"]))

    def some(names, count):
        return rng.choice(names, count, replace=False).tolist()

    def placements(count):
        return some(list(itertools.product(facilities, sites)), count)

    limits = [(3, None), (None, 4), (2, 6), (None, 0)]
    terms = {tuple(one): int(rng.integers(-2, 4)) for one in placements(4)}
    rules = {
        "allow": {one: some(sites, 2) for one in some(facilities, 2)},
        "requires": {"height": dict.fromkeys(some(facilities, 2), 6)},
        "spacing": [(*some(facilities, 2), *limits[k]) for k in rng.integers(0, 4, 2)],
        "opening": {site: int(rng.integers(1, 90)) for site in some(sites, m - seed % 2)},
        "overflow": {
            "area": {site: (rng.choice([1.5, 3, np.inf]), rng.integers(0, 9)) for site in sites[:2]}
        },
        "most_moves": int(rng.integers(0, 4)),
        "constraints": [(terms, *[(None, 1), (1, None), (0, 2), (1, 1)][seed % 4])],
        "pin": dict(placements(1)),
        "forbid": placements(2),
        "apart": [some(facilities, 2)],
        "together": [some(facilities, 2)],
    }
    plant |= {kind: rules[kind] for kind in kinds}
    if "requires" in kinds:
        plant["offers"] = {"height": dict(zip(sites, rng.integers(5, 9, m), strict=True))}
    if "most_moves" in kinds:
        plant["current"] = {one: some(sites, 1)[0] for one in some(facilities, n - seed % 2)}
    return plant


def distance(plant, first, second):
    if "distance" in plant:
        return plant["distance"][plant["sites"].index(first), plant["sites"].index(second)]
    here, there = plant["positions"][first], plant["positions"][second]
    if plant["metric"] == "euclidean":
        return math.dist(here, there)
    return sum(abs(a - b) for a, b in zip(here, there, strict=True))


def excesses(plant, at):
    """Return each load less its capacity, by resource and site."""
    found = {}
    for resource, weights in plant["weights"].items():
        for k, site in enumerate(plant["sites"]):
            load = sum(weights[i, k] for i, one in enumerate(at) if at[one] == site)
            found[resource, site] = load - plant["capacities"][resource][k]
    return found


def parts(plant, at):
    """Return the parts of the cost, where `at` has each facility's site."""
    sites = list(at.values())
    pairs = itertools.product(enumerate(sites), repeat=2)
    excess = excesses(plant, at)
    rentable = plant.get("overflow", {}).get("area", {})
    return {
        "traffic": sum(plant["flow"][i, j] * distance(plant, a, b) for (i, a), (j, b) in pairs),
        "installation": sum(
            plant["installation"][i, plant["sites"].index(site)] for i, site in enumerate(sites)
        ),
        "opening": sum(cost for site, cost in plant.get("opening", {}).items() if site in sites),
        "overflow": sum(max(excess["area", site], 0) * one[1] for site, one in rentable.items()),
    }


def broken(plant, at):
    """Return the kind of each rule that the layout breaks."""

    def within(number, least, most):
        return (least is None or number >= least) and (most is None or number <= most)

    rentable = plant.get("overflow", {})
    heights = plant.get("requires", {}).get("height", {})
    moves = sum(at[one] != site for one, site in plant.get("current", {}).items())
    met = {
        "capacity": [
            excess <= rentable.get(resource, {}).get(site, [0])[0]
            for (resource, site), excess in excesses(plant, at).items()
        ],
        "allow": [at[one] in sites for one, sites in plant.get("allow", {}).items()],
        "require": [plant["offers"]["height"][at[one]] >= need for one, need in heights.items()],
        "spacing": [
            within(distance(plant, at[a], at[b]), *limits)
            and within(distance(plant, at[b], at[a]), *limits)
            for a, b, *limits in plant.get("spacing", [])
        ],
        "moves": [moves <= plant.get("most_moves", moves)],
        "constraint": [
            within(sum(weight for (one, site), weight in terms.items() if at[one] == site), *sides)
            for terms, *sides in plant.get("constraints", [])
        ],
        "pin": [at[one] == site for one, site in plant.get("pin", {}).items()],
        "forbid": [at[one] != site for one, site in plant.get("forbid", [])],
        "apart": [at[a] != at[b] for a, b in plant.get("apart", [])],
        "together": [at[a] == at[b] for a, b in plant.get("together", [])],
    }
    return [kind for kind, checks in met.items() for is_met in checks if not is_met]


def feasible_layouts(plant):
    """Return the cost of each feasible layout, by the tuple of its facilities' sites."""
    found = {}
    for sites in itertools.product(plant["sites"], repeat=len(plant["facilities"])):
        at = dict(zip(plant["facilities"], sites, strict=True))
        if not broken(plant, at):
            found[sites] = sum(parts(plant, at).values())
    return found


def layout_of(solution):
    return tuple(solution.assignment.by_name.values())
