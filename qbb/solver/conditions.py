"""What can rule a stage out."""

from enum import Enum, auto

from qbb.model.problem import has_callables
from qbb.tree.context import RunContext


class Condition(Enum):
    """Something about an attempt that rules a stage out."""

    PROOF = auto()
    PROOF_OF_IMAGE = auto()  # a proof after elimination, whose rows the checker takes as not whole
    LIST = auto()
    UP_TO_SYMMETRY = auto()
    CALLABLES = auto()  # a function or an oracle, which only knows the user's variables
    LOGIC = auto()  # indicators or special ordered sets
    COMPARISON = auto()
    NAMED_ROOT = auto()  # a reformulation by name, which is there to be compared
    STUDIED_BOUND = auto()  # a node bound that is asked for to study CHR
    NO_CUTS = auto()
    NO_PRESOLVE = auto()
    NO_HEURISTICS = auto()
    STUDIED_TREE = auto()  # the user's own bound or rule, or a part of the tree switched off
    SETTLING = auto()  # the points of a grid are worth more than the 0-1 problem says
    NO_BRANCH_AND_CUT = auto()  # an earlier attempt found that it suits no part
    AS_WRITTEN = auto()  # an earlier attempt ended in numerical trouble


def conditions_of(context: RunContext) -> set[Condition]:
    options = context.options
    holds = {
        Condition.PROOF: options.proving,
        Condition.LIST: options.listing,
        Condition.UP_TO_SYMMETRY: options.up_to_symmetry,
        Condition.CALLABLES: has_callables(context.run.problem),
        Condition.LOGIC: context.run.problem.logic is not None,
        Condition.COMPARISON: context.roots is not None,
        Condition.NAMED_ROOT: options.reformulation != "auto",
        Condition.STUDIED_BOUND: options.bound not in ("chr", "continuous"),
        Condition.NO_CUTS: options.cuts != "auto",
        Condition.NO_PRESOLVE: not options.uses("presolve"),
        Condition.NO_HEURISTICS: not options.uses("heuristics"),
        Condition.STUDIED_TREE: context.hooks is not None
        or options.without not in ((), ("presolve",)),
    }
    return {condition for condition, is_so in holds.items() if is_so}
