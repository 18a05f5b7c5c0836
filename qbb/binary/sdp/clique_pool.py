"""The clique inequalities that the SDP holds: which they are, and the projection on them.

A *vertex* is a group, and those of two choices come first. In each region a vertex has a spin,
which is 1 if the group's choice is on the side False. Literal 2v is that side of vertex v, and
2v + 1 the other. The inequalities read the SDP's matrix only through the correlations of the spins.
The last vertex is the constant, whose spin is always 1. Only pentagons have it, since a triangle
with it is a product that the SDP holds anyway.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qbb.binary.form.standard import Groups
from qbb.binary.sdp.clique_search import in_one_way, pentagons, sign, triangles
from qbb.binary.sdp.hypermetric import NO_SIDES, WIDEST, CliqueTerms, all_sides
from qbb.compiled.jit import entry, inlined
from qbb.model.arrays import Flags, Floats, Ints

_SWEEPS = 2  # of Hildreth's method in each iteration; it starts from the last multipliers
# For each vertex: the most triangles and pentagons that join at a time, and the triangles that
# pentagons are grown from
_NEW_TRIANGLES, _NEW_PENTAGONS, _SEEDS = 6, 3, 10
_NEW_WITH_REGIONS = 3  # times as many, if there are regions
_MOST_REGIONS = 16  # that are held
_TRIED_REGIONS = 48  # candidates that one separation looks at
_MOST_CORRELATIONS = 2**22  # in all the regions that are looked at together


class _Spins(NamedTuple):
    """Some regions' spins as vectors over the choices, and the space to work with them."""

    start: Ints  # of the groups
    vertex: Ints  # (G,): each group's
    vectors: NDArray[np.float32]  # (regions, N), which are 0 on a group that a region does not part
    rows: NDArray[np.float32]  # (regions, N), spare
    correlation: Floats  # (G + 1, G + 1, regions)
    constant: float  # its spin's only entry


class CliquePool:
    """Its inequalities are `literals`, each with a `region` and a multiplier. `sides` are those of
    the regions from 1 up, and others may join from among the `candidates`. The `tight` triangles
    come first. They are equations, and never leave."""

    def __init__(self, groups: Groups, tight: Ints) -> None:
        self._groups = groups
        sizes = np.diff(groups.start)
        self._group = np.argsort(sizes != 2, kind="stable")  # of each vertex
        self._vertex = np.argsort(self._group)
        self.pairs = int(np.count_nonzero(sizes == 2))
        self.candidates = NO_SIDES
        self._next_candidate = 0
        self.sides = NO_SIDES
        self.region = np.zeros(len(tight), np.int64)
        self.multipliers = np.zeros(len(tight))
        self._inverse = np.ones(1 + groups.of.size)
        self._one = 2 * sizes.size  # the literal that is always 1
        members = np.pad(tight, ((0, 0), (0, WIDEST - 3)), constant_values=-1)
        terms = CliqueTerms(members, self.multipliers, self.region, NO_SIDES)
        self._tight = self._literals_of(terms)
        self.literals = self._tight  # rising in each row, and then -1
        self._spins: _Spins | None = None  # made when it is first needed, like the next two
        self._gram = np.zeros((0, 0, 0))  # (G + 1, regions, regions): products of the spins
        self._pull = np.zeros((0, 0, 0))  # like the correlations: the sum of the inequalities
        self._products = 0  # of two spins, in all the inequalities
        self.work = 0

    @property
    def can_separate(self) -> bool:
        return self.pairs >= 3 or (self.candidates.size > 0 and self._group.size >= 3)

    @property
    def cuts(self) -> int:
        """The inequalities that have weight."""
        return int(np.count_nonzero(self.multipliers[len(self._tight) :]))

    def terms(self, scale: float) -> CliqueTerms:
        """Return the inequalities that have weight. The SDP's cost was divided by `scale`."""
        used = self.multipliers != 0.0
        literals, region = self.literals[used], self.region[used]
        is_turned = literals[:, -1:] == self._one + 1
        literals = np.where((literals < 0) | (literals >= self._one), -1, literals ^ is_turned)
        sides = all_sides(self.sides, self._groups.of)
        choice = np.zeros((len(sides), 2 * self._group.size), np.int64)  # one for each literal
        places = 2 * self._vertex[self._groups.of] + sides
        np.put_along_axis(choice, places, np.arange(sides.shape[1])[None, :], axis=1)
        members = np.where(literals < 0, -1, choice[region[:, None], literals])
        return CliqueTerms(members, 8.0 * scale * self.multipliers[used], region, self.sides)

    def take_terms(self, terms: CliqueTerms, scale: float) -> None:
        """Hold these terms, as `terms` would give them."""
        literals = self._literals_of(terms)
        self.hold(terms.sides, literals, terms.region, terms.weight / (8.0 * scale))

    def _literals_of(self, terms: CliqueTerms) -> Ints:
        sides, members = all_sides(terms.sides, self._groups.of), terms.members
        vertices = self._vertex[self._groups.of[members]]
        literals = np.where(members < 0, -1, 2 * vertices + sides[terms.region[:, None], members])
        literals[terms.sizes == WIDEST - 1, -1] = self._one
        return in_one_way(literals)

    def hold(self, sides: Flags, literals: Ints, region: Ints, multipliers: Floats) -> None:
        """Replace the inequalities. Equal ones become one, with the sum of their multipliers."""
        tight = len(self._tight)
        literals = np.vstack([self._tight, literals])
        region, multipliers = np.pad(region, (tight, 0)), np.pad(multipliers, (tight, 0))
        keys = np.column_stack([region, literals]).view(f"V{8 * (1 + WIDEST)}").ravel()
        _, first, same = np.unique(keys, return_index=True, return_inverse=True)
        order = np.argsort(first)
        self.literals = literals[first[order]]
        self.region = region[first[order]]
        self.multipliers = np.bincount(same, multipliers, first.size)[order].astype(np.float64)
        self.multipliers[tight:] = np.maximum(self.multipliers[tight:], 0.0)
        self.sides = sides
        self._spins = None

    def use(self, stretch: Floats) -> None:
        """Take on the scaling of the SDP's matrix."""
        self._inverse = 1.0 / stretch[: 1 + self._groups.of.size]
        self._spins = None

    def project(self, Y: Any, penalty: float) -> None:
        """Change the multipliers by as much as brings Y towards all the inequalities."""
        spins = self._ready()
        _correlate(Y, spins)
        self._sweep(spins, penalty, _SWEEPS)
        regions, size = spins.vectors.shape
        self.work += 10_000 + regions * size * (size // 7 + 3 * self._group.size // 2)
        self.work += (4 + regions // 4) * _SWEEPS * self._products

    def with_pull(self, M: Any, times: float, out: Any) -> Any:
        """Return `out`, whose lower triangle is set to M plus so many times the inequalities, each
        weighted by its multiplier."""
        _with_pull(M, self._ready(), self._pull, times, out)
        return out

    def separate(self, Y: Any, with_pentagons: bool) -> int:
        """Drop the inequalities and regions that have no weight, and add the most violated. Return
        how many joined."""
        used = self.multipliers != 0.0
        held, region = np.unique(np.append(0, self.region[used]), return_inverse=True)
        literals, region = self.literals[used], region[1:]
        sides = all_sides(self.sides, self._groups.of)[held]
        sides = np.vstack([sides, self._fresh_candidates(sides)])
        spins = self._spins_of(sides)
        _correlate(Y, spins)
        self.work += 200_000 + spins.vectors.size * (sides.shape[1] // 10 + self._group.size)

        new = [
            self._violated_in(spins, r, literals[region == r], with_pentagons)
            for r in range(len(sides))
        ]
        promise = np.array([np.square(one.triangle_misses).sum() for one in new[held.size :]])
        joining = held.size + np.argsort(-promise, kind="stable")[: 1 + _MOST_REGIONS - held.size]
        chosen = np.append(np.arange(held.size), joining[promise[joining - held.size] > 0.0])
        count = self._group.size * _NEW_WITH_REGIONS if chosen.size > 1 else self.pairs
        added = [
            _most_violated(
                [(new[r].triangles, new[r].triangle_misses) for r in chosen], _NEW_TRIANGLES * count
            ),
            _most_violated(
                [(new[r].pentagons, new[r].pentagon_misses) for r in chosen], _NEW_PENTAGONS * count
            ),
        ]
        literals = np.vstack([literals, *(one for one, _ in added)])
        region = np.concatenate([region, *(one for _, one in added)])
        multipliers = np.zeros(region.size)
        multipliers[: used.sum()] = self.multipliers[used]
        held, region = np.unique(np.append(0, region), return_inverse=True)
        self.hold(sides[chosen[held[1:]]], literals, region[1:], multipliers)
        self.work += 500 * len(literals)
        return sum(len(one) for one, _ in added)

    def _fresh_candidates(self, held: Flags) -> Flags:
        """Return the next candidates in turn that are not among the `held` regions."""
        most = min(_TRIED_REGIONS, _MOST_CORRELATIONS // self._group.size**2 - len(held))
        count = min(len(self.candidates), most)
        if count <= 0 or len(held) > _MOST_REGIONS:
            return held[:0]
        turn = (self._next_candidate + np.arange(count)) % len(self.candidates)
        self._next_candidate += count
        known = {one.tobytes() for one in held}
        return self.candidates[[k for k in turn if self.candidates[k].tobytes() not in known]]

    def _violated_in(self, spins: _Spins, r: int, held: Ints, with_pentagons: bool) -> "_Violated":
        """Return what region r violates. Pentagons are grown from the triangles that are `held`."""
        parted = np.flatnonzero(spins.vectors[r, spins.start[self._group]])
        n = parted.size
        parted = np.append(parted, self._group.size)
        correlation = np.ascontiguousarray(spins.correlation[:, :, r][np.ix_(parted, parted)])
        found, misses = triangles(np.ascontiguousarray(correlation[:n, :n]))
        self.work += 30_000 + n**3 // 2 + 60 * n**2
        larger, larger_misses = found[:0], misses[:0]
        if with_pentagons and n >= WIDEST - 1:
            seeds = held[held[:, 3] < 0][-_SEEDS * n :]
            local = np.where(seeds < 0, -1, 2 * np.searchsorted(parted, seeds >> 1) + (seeds & 1))
            larger, larger_misses = pentagons(correlation, local)
            self.work += len(seeds) * (500 + 40 * n)

        def by_vertex(local: Ints) -> Ints:
            return np.where(local < 0, -1, 2 * parted[local >> 1] + (local & 1))

        return _Violated(by_vertex(found), misses, by_vertex(larger), larger_misses)

    def _spins_of(self, sides: Flags) -> _Spins:
        start, of = self._groups
        count = np.add.reduceat(sides, start[:-1], axis=1, dtype=np.int64)
        parted = (count > 0) & (count < np.diff(start))
        parted[0] = np.diff(start) == 2
        vectors = ((1.0 - 2.0 * sides) * self._inverse[1:] * parted[:, of]).astype(
            np.float32, order="C"
        )
        correlation = np.zeros((self._group.size + 1, self._group.size + 1, len(sides)))
        spare = np.zeros_like(vectors)
        return _Spins(start, self._vertex, vectors, spare, correlation, float(self._inverse[0]))

    def _ready(self) -> _Spins:
        if self._spins is None:
            self._spins = spins = self._spins_of(all_sides(self.sides, self._groups.of))
            products = spins.vectors.T[:, :, None] * spins.vectors.T[:, None, :]
            gram = np.add.reduceat(products, spins.start[:-1], dtype=np.float64)[self._group]
            self._gram = np.concatenate([gram, np.full_like(gram[:1], spins.constant**2)])
            self._pull = np.zeros_like(spins.correlation)
            self._products = int(np.where(self.literals[:, -1] < 0, 4, 12).sum())
            self._sweep(spins, 1.0, 0)
        return self._spins

    def _sweep(self, spins: _Spins, penalty: float, sweeps: int) -> None:
        arrays = spins.correlation, self._gram, self._pull
        _hildreth(
            self.literals, self.region, self.multipliers, *arrays, len(self._tight), penalty, sweeps
        )


class _Violated(NamedTuple):
    triangles: Ints
    triangle_misses: Floats
    pentagons: Ints
    pentagon_misses: Floats


def _most_violated(by_region: list[tuple[Ints, Floats]], most: int) -> tuple[Ints, Ints]:
    """Return the literals and the regions of the cliques with the largest violations."""
    literals = np.vstack([found for found, _ in by_region])
    violation = np.concatenate([misses for _, misses in by_region])
    region = np.repeat(np.arange(len(by_region)), [misses.size for _, misses in by_region])
    chosen = np.argsort(-violation, kind="stable")[:most]
    return in_one_way(literals[chosen]), region[chosen]


@entry
def _correlate(Y: Any, spins: _Spins) -> None:
    start, vectors, out = spins.start, spins.vectors, spins.correlation
    last = start.size - 1
    for g in range(last):
        v, end = spins.vertex[g], start[g]
        for r in range(len(vectors)):
            spin, row = vectors[r], spins.rows[r]
            if spin[end] == 0.0:
                continue
            for b in range(end):
                row[b] = 0.0
            mean = 0.0
            for a in range(end, start[g + 1]):
                source, factor = Y[1 + a, 1:], spin[a]
                mean += factor * Y[1 + a, 0]
                for b in range(end):
                    row[b] += factor * source[b]
            out[v, last, r] = out[last, v, r] = spins.constant * mean
            for h in range(g):
                total = 0.0
                for b in range(start[h], start[h + 1]):
                    total += row[np.uint64(b)] * spin[np.uint64(b)]
                u = np.uint64(spins.vertex[h])
                out[v, u, r] = out[u, v, r] = total


@entry
def _with_pull(M: Any, spins: _Spins, pull: Floats, times: float, out: Any) -> None:
    start, vectors = spins.start, spins.vectors
    for i in range(len(M)):
        source, target = M[i], out[i]
        for j in range(i + 1):
            target[j] = source[j]
    for g in range(start.size - 1):
        v = spins.vertex[g]
        for r in range(len(vectors)):
            spin, row = vectors[r], spins.rows[r]
            if spin[start[g]] == 0.0:
                continue
            for h in range(g):
                amount = np.float32(times * pull[v, np.uint64(spins.vertex[h]), r])
                for b in range(start[h], start[h + 1]):
                    row[np.uint64(b)] = amount * spin[np.uint64(b)]
            on_mean = np.float32(times * spins.constant * pull[v, start.size - 1, r])
            for a in range(start[g], start[g + 1]):
                target, factor = out[1 + a, 1:], spin[a]
                out[1 + a, 0] += factor * on_mean
                for b in range(start[g]):
                    target[b] += factor * row[b]


@inlined
def _size(literals: Ints, t: int) -> int:
    return 3 if literals[t, 3] < 0 else WIDEST


@entry
def _hildreth(
    literals: Ints,
    region: Ints,
    multipliers: Floats,
    correlation: Floats,
    gram: Floats,
    pull: Floats,
    tight: int,
    penalty: float,
    sweeps: int,
) -> None:
    """Project on each inequality in turn, and then add up their `pull` on each correlation. A step
    in one region moves the same two vertices' correlations in the others too."""
    regions = correlation.shape[2]
    for _ in range(sweeps):
        for t in range(multipliers.size):
            size, r = _size(literals, t), np.uint64(region[t])
            slack, norm = float(size // 2), 0.0
            for a in range(size):
                for b in range(a):
                    v, u = np.uint64(literals[t, a] >> 1), np.uint64(literals[t, b] >> 1)
                    slack += sign(literals[t, a] ^ literals[t, b]) * correlation[v, u, r]
                    norm += gram[v, r, r] * gram[u, r, r]
            step = max(-slack / norm, -np.inf if t < tight else -multipliers[t] / penalty)
            multipliers[t] = multipliers[t] + step * penalty if step == -slack / norm else 0.0
            for a in range(size if step != 0.0 else 0):
                for b in range(a):
                    v, u = np.uint64(literals[t, a] >> 1), np.uint64(literals[t, b] >> 1)
                    move = sign(literals[t, a] ^ literals[t, b]) * step
                    if regions == 1:
                        correlation[v, u, 0] += move * gram[v, 0, 0] * gram[u, 0, 0]
                        continue
                    for other in range(regions):
                        correlation[v, u, other] += move * gram[v, r, other] * gram[u, r, other]
    for i in range(len(pull)):
        for j in range(len(pull)):
            for other in range(regions):
                pull[i, j, other] = 0.0
    for t in range(multipliers.size):
        r = np.uint64(region[t])
        for a in range(_size(literals, t) if multipliers[t] != 0.0 else 0):
            for b in range(a):
                v, u = np.uint64(literals[t, a] >> 1), np.uint64(literals[t, b] >> 1)
                pull[v, u, r] += sign(literals[t, a] ^ literals[t, b]) * multipliers[t]
                pull[u, v, r] = pull[v, u, r]
