"""The stages that change a problem before it is searched, and the one table of when each may run.

A stage looks at a `Draft`, and returns a `Transform`, or None if it has nothing to gain. The
searches are imported only where they are needed, since loading both would slow every small solve.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

from qbb.model.arrays import Floats
from qbb.model.problem import MAX_DENSE, Problem, all_binary, has_callables, is_countable
from qbb.model.result import Status
from qbb.presolve.affine import AffineTransform
from qbb.presolve.cap import Cap, capped
from qbb.presolve.contraction import Contraction, contract
from qbb.presolve.elimination import MOST_DIGITS, ExpansionRule, eliminate_variables
from qbb.presolve.grid import Grid, on_grids, plan_grids, without_mirror_images
from qbb.presolve.inherited import SettledSides, settle_sides
from qbb.presolve.linearisation import linearise
from qbb.presolve.mixed_cap import mixed_capped, mixed_caps
from qbb.presolve.origin import moved_to
from qbb.presolve.products import linear_products
from qbb.presolve.reduce import Keep, Reduction, presolve
from qbb.presolve.scaling import Scaling, scale_columns
from qbb.presolve.transform import Transform
from qbb.proof.envelope import Fields
from qbb.runtime.limits import Limits
from qbb.solver.caps import caps_for
from qbb.solver.conditions import Condition, conditions_of
from qbb.solver.digits import digits_last
from qbb.solver.nearly_linear import NearlyLinear, nearly_linear
from qbb.solver.plants import restricted
from qbb.solver.sparsity import has_sparse_part, is_sparse
from qbb.tree.context import RunContext

if TYPE_CHECKING:
    from qbb.boxes.search.knapsacks import KnapsackCuts

T = TypeVar("T", bound=Transform)

_MOST_MOVES = 3  # of the origin; from a very distant one, the relaxed point is only roughly right
_SECONDS_AN_ENTRY = 1e-7  # of Q


@dataclass(frozen=True)
class Stage(Generic[T]):
    """A row of the table. `proof_fields` gives what its transform adds to the header of a proof,
    and `steps` the transforms that it consists of. `after` tells the draft what follows from it."""

    name: str
    apply: Callable[["Draft"], T | None]
    never_with: set[Condition]
    proof_fields: Callable[[T], Fields] = lambda _: {}
    steps: Callable[[T], Sequence[Transform]] = lambda transform: [transform]
    after: Callable[["Draft", T], None] = lambda _draft, _transform: None
    needs_matrix: bool = True  # a Q, which a large plant does not have


Made = Mapping[str, Transform | None]  # by the name of each stage that has had its turn


@dataclass(frozen=True)
class AttemptSettings:
    """How one attempt differs from the first."""

    conditions: frozenset[Condition] = frozenset()
    kept: Made = field(default_factory=dict)  # from an earlier attempt, and not made again
    caps: tuple[float, ...] | None = None  # those still to try; None until they are known
    origin: Floats | None = None  # in the variables that the stage gets
    near: Floats | None = None  # a point in the user's variables, to take as the origin
    moves: int = _MOST_MOVES  # how often the origin may still move
    gap_share: float = 1.0  # of the gap that was asked for


class Draft:
    """A problem on its way through the stages, with the start and the context that go with it."""

    def __init__(self, context: RunContext, settings: AttemptSettings) -> None:
        self.problem = context.run.problem
        self.start = context.run.start
        self.context = context
        self.settings = settings
        self.conditions = conditions_of(context) | settings.conditions
        # Saved trees need the stages that they had. In the retry they have come to nothing.
        self.skipped: frozenset[str] = frozenset()
        if context.checkpoint is not None and Condition.AS_WRITTEN not in self.conditions:
            self.skipped = context.checkpoint.skipped
        self.made: dict[str, Transform | None] = {}
        self._given: dict[str, Problem] = {}  # to each stage that has had its turn

    def go_through(self, stage: Stage[Any]) -> None:
        """Apply a stage, if it may run."""
        self._given[stage.name] = self.problem
        if stage.name in self.settings.kept:
            transform = self.settings.kept[stage.name]
        else:
            transform = stage.apply(self) if self._allows(stage) else None
        self.made[stage.name] = transform
        if transform is None:
            return
        for step in stage.steps(transform):
            self.problem = step.problem
            self.context = self.context.through(step)
            if self.start is not None:
                self.start = step.project(self.start)
        stage.after(self, transform)

    def _allows(self, stage: Stage[Any]) -> bool:
        if stage.needs_matrix and self.problem.unformed is not None:
            return False
        return stage.name not in self.skipped and self.conditions.isdisjoint(stage.never_with)

    def of(self, stage: Stage[T]) -> T | None:
        """Return the transform that a stage made, if it made one."""
        return cast("T | None", self.made.get(stage.name))

    def made_before(self, stage: Stage[Any]) -> Made:
        return dict(takewhile(lambda item: item[0] != stage.name, self.made.items()))

    def problem_before(self, stage: Stage[Any]) -> Problem:
        return self._given[stage.name]

    @property
    def is_for_boxes(self) -> bool:
        if self.of(NEARLY_LINEAR) is not None:
            return True
        return self.of(SPARSE_FORM) is None and not suits_binary(self.problem)


def suits_binary(problem: Problem) -> bool:
    """Return whether the 0-1 search, with its dense matrices, can take the problem."""
    return problem.c.size <= MAX_DENSE and all_binary(problem) and not has_callables(problem)


def simplified(problem: Problem) -> AffineTransform | None:
    """Return the elimination that a plain solve would start with, for the study of a root."""
    return None if all_binary(problem) or has_callables(problem) else eliminate_variables(problem)


def has_continuous_grids(problem: Problem) -> bool:
    """Return whether a plain solve would put variables on grids, and none of them an integer."""
    if is_countable(problem) or has_callables(problem) or problem.logic is not None:
        return False
    smaller = problem if (elimination := simplified(problem)) is None else elimination.problem
    plan = plan_grids(smaller, proving=False)
    return plan is not None and not any(smaller.integrality[axis.variable] for axis in plan.axes)


def _has_time(problem: Problem, limits: Limits) -> bool:
    """Return whether the limits leave room for the passes over Q that a stage cannot cut short."""
    return limits.seconds_left() > _SECONDS_AN_ENTRY * problem.Q.nnz


def _eliminate(draft: Draft) -> AffineTransform | None:
    if all_binary(draft.problem):
        return None
    options = draft.context.options
    rule = ExpansionRule(listing=options.listing)
    if draft.context.hooks is not None:
        rule = replace(rule, widest=1)  # they are shown boxes, and some fixed bits make none
    if "wide integers in boxes" in draft.skipped:
        rule = replace(rule, few_bits=MOST_DIGITS)
    with draft.context.limits.raising_interrupts():
        return eliminate_variables(draft.problem, options.proving, rule)


def _after_elimination(draft: Draft, image: AffineTransform) -> None:
    priorities = digits_last(image, draft.context.priorities)
    draft.context = replace(draft.context, priorities=priorities)
    if Condition.PROOF in draft.conditions:
        draft.conditions.add(Condition.PROOF_OF_IMAGE)


def _grid(draft: Draft) -> Grid | None:
    if all_binary(draft.problem) or not _has_time(draft.problem, draft.context.stage_limits()):
        return None
    proving = draft.context.options.proving
    with draft.context.limits.raising_interrupts():
        grid = on_grids(draft.problem, proving)
        if grid is None or grid.is_exact or proving:
            return grid
        return without_mirror_images(grid, draft.context.stage_limits().reached)


def _after_grid(draft: Draft, grid: Grid) -> None:
    _after_elimination(draft, grid.expansion)
    if not grid.is_exact:
        draft.conditions.add(Condition.SETTLING)


def _scale(draft: Draft) -> Scaling | None:
    return scale_columns(draft.problem)


def _cap(draft: Draft) -> Cap | None:
    caps = draft.settings.caps
    if not all_binary(draft.problem):
        if caps is None:
            caps = mixed_caps(draft.problem)
        return mixed_capped(draft.problem, caps[0], higher=caps[1:]) if caps else None
    if Condition.PROOF in draft.conditions and draft.problem.c.size > MAX_DENSE:
        return None  # the checker caps a dense matrix
    if caps is None:
        limits = draft.context.stage_limits()
        caps = caps_for(draft.problem, limits) if _has_time(draft.problem, limits) else ()
    return capped(draft.problem, caps[0], higher=tuple(caps[1:])) if caps else None


def _sparse_form(draft: Draft) -> SettledSides | None:
    return settle_sides(draft.problem) if has_sparse_part(draft.problem) else None


def _contract(draft: Draft) -> Contraction | None:
    if draft.of(SPARSE_FORM) is None or not is_sparse(draft.problem):
        return None
    return contract(draft.problem, draft.context.stage_limits().reached)


def _mark_nearly_linear(draft: Draft) -> NearlyLinear | None:
    if draft.of(SPARSE_FORM) is not None or not suits_binary(draft.problem):
        return None
    return nearly_linear(draft.problem)


def _reduce(draft: Draft) -> Reduction | None:
    if draft.is_for_boxes or not suits_binary(draft.problem):
        return None
    options = draft.context.options
    if options.up_to_symmetry:
        keep = Keep.ONE_OF_EACH_KIND
    else:
        keep = Keep.ALL if options.listing else Keep.AN_OPTIMUM
    limits = draft.context.stage_limits()
    if not _has_time(draft.problem, limits):
        return None
    mirror_rows = "mirror symmetry of rows" not in draft.skipped
    reduction = presolve(
        draft.problem, draft.start, limits, options.proving, 1.0, keep, mirror_rows
    )
    if reduction is None and limits.reached() is Status.INTERRUPTED:
        draft.context.limits.stop(Status.INTERRUPTED)
    return reduction


def _cut_knapsacks(draft: Draft) -> "KnapsackCuts | None":
    if not draft.is_for_boxes:
        return None
    with draft.context.limits.timing("compile"):
        from qbb.boxes.search.knapsacks import cut_knapsacks
    return cut_knapsacks(draft.problem, draft.context)


def _strengthen_rows(draft: Draft) -> Transform | None:
    if not draft.is_for_boxes:
        return None
    with draft.context.limits.timing("compile"):
        from qbb.boxes.search.big_m import strengthen_rows
    return strengthen_rows(draft.problem, draft.context)


def _move_origin(draft: Draft) -> AffineTransform | None:
    origin, near = draft.settings.origin, draft.settings.near
    if origin is None and near is not None:
        origin = draft.context.project(near)
    if origin is None or not draft.is_for_boxes:
        return None
    with draft.context.limits.timing("compile"):
        from qbb.boxes.search.far import origin_at
    origin = origin_at(draft.problem, origin)
    return moved_to(draft.problem, origin) if origin.any() else None


def _image_fields(image: AffineTransform) -> Fields:
    slacks = [variable for variable, _ in image.slacks]
    return {"image": {"slacks": slacks, "defined": image.defined}}


def _grid_fields(grid: Grid) -> Fields:
    return {"grids": grid.axes, "settles": not grid.is_exact, **_image_fields(grid.expansion)}


def _reduction_fields(reduction: Reduction) -> Fields:
    assert reduction.trace is not None  # a run with a proof keeps one
    return {"presolve": reduction.trace.steps}


# With any of these, the problem is searched in the user's own formulation.
_OWN_FORMULATION = {Condition.CALLABLES, Condition.NAMED_ROOT, Condition.AS_WRITTEN}

LINEARISATION = Stage("linearisation", lambda draft: linearise(draft.problem), never_with=set())
ALLOWED_PLACEMENTS = Stage(
    "allowed placements",
    lambda draft: restricted(draft.problem, draft.context.limits),
    never_with=set(),
    needs_matrix=False,
)
LINEAR_PRODUCTS = Stage(
    "linear products",
    lambda draft: linear_products(draft.problem),
    never_with=_OWN_FORMULATION
    | {Condition.NO_PRESOLVE, Condition.STUDIED_TREE, Condition.STUDIED_BOUND}
    | {Condition.COMPARISON, Condition.PROOF, Condition.LIST},
)
ELIMINATION = Stage(
    "elimination",
    _eliminate,
    never_with={Condition.CALLABLES, Condition.AS_WRITTEN, Condition.NO_PRESOLVE},
    proof_fields=_image_fields,
    after=_after_elimination,
)
GRID = Stage(
    "grid",
    _grid,
    # One tree for a list would meet each setting again at every point of the grids.
    never_with=_OWN_FORMULATION
    | {Condition.NO_PRESOLVE, Condition.STUDIED_TREE, Condition.STUDIED_BOUND}
    | {Condition.COMPARISON, Condition.LIST},
    proof_fields=_grid_fields,
    steps=lambda grid: [grid, grid.expansion],
    after=_after_grid,
)
SCALING = Stage(
    "scaling",
    _scale,
    never_with=set(),
    proof_fields=lambda scaling: {"scales": scaling.units.tolist()},
)
CAP = Stage(
    "cap",
    _cap,
    # A cap could make sites alike that are not.
    never_with=_OWN_FORMULATION
    | {Condition.UP_TO_SYMMETRY, Condition.NO_PRESOLVE, Condition.SETTLING},
    proof_fields=lambda cap: {"cap": cap.level},
)
SPARSE_FORM = Stage(  # only a problem that has passed through it is tried with branch and cut
    "sparse form",
    _sparse_form,
    never_with=_OWN_FORMULATION
    | {Condition.NO_CUTS, Condition.STUDIED_BOUND, Condition.STUDIED_TREE, Condition.COMPARISON}
    | {Condition.PROOF_OF_IMAGE, Condition.NO_BRANCH_AND_CUT, Condition.SETTLING},
)
CONTRACTION = Stage(
    "contraction",
    _contract,
    # A proof has no step for it, and a list needs the points that it loses.
    never_with={Condition.PROOF, Condition.LIST, Condition.NO_PRESOLVE},
)
NEARLY_LINEAR = Stage(
    "nearly linear",
    _mark_nearly_linear,
    # Only the 0-1 search proves an image, lists up to symmetry and settles the points of a grid.
    never_with=_OWN_FORMULATION
    | {Condition.STUDIED_BOUND, Condition.STUDIED_TREE, Condition.COMPARISON}
    | {Condition.PROOF, Condition.LIST, Condition.SETTLING},
)
REDUCTION = Stage(
    "reduction",
    _reduce,
    never_with=_OWN_FORMULATION | {Condition.NO_PRESOLVE, Condition.SETTLING},
    proof_fields=_reduction_fields,
)
KNAPSACK_CUTS = Stage(
    "knapsack cuts",
    _cut_knapsacks,
    never_with=_OWN_FORMULATION | {Condition.NO_CUTS},
    proof_fields=lambda cuts: {"knapsacks": cuts.listed},
)
STRONGER_ROWS = Stage(
    "stronger rows",
    _strengthen_rows,
    never_with=_OWN_FORMULATION | {Condition.NO_CUTS, Condition.NO_PRESOLVE, Condition.PROOF},
)
ORIGIN = Stage(
    "origin",
    _move_origin,
    never_with={Condition.CALLABLES},
    proof_fields=lambda moved: {"origin": moved.shift.tolist()},
)
STAGES: tuple[Stage[Any], ...] = (
    LINEARISATION,
    ALLOWED_PLACEMENTS,
    ELIMINATION,
    GRID,
    LINEAR_PRODUCTS,
    SCALING,
    CAP,
    SPARSE_FORM,
    CONTRACTION,
    NEARLY_LINEAR,
    REDUCTION,
    KNAPSACK_CUTS,
    STRONGER_ROWS,
    ORIGIN,
)
# The annealer is a heuristic, which leaves the problem as it is.
ANNEALING_NEVER_WITH = {Condition.CALLABLES, Condition.LOGIC, Condition.NO_HEURISTICS}
