"""Other effort rules for each search, for as long as a patch lasts."""

from dataclasses import replace

from qbb.binary import tuning as binary
from qbb.boxes.cutting import tuning as cutting
from qbb.boxes.form import tuning


def tune_root(patch, **changes):
    root = replace(binary.DEFAULT.root, **changes)
    patch.setattr(binary, "DEFAULT", replace(binary.DEFAULT, root=root))


def tune_upper(patch, **changes):
    upper = replace(binary.DEFAULT.upper, **changes)
    patch.setattr(binary, "DEFAULT", replace(binary.DEFAULT, upper=upper))


def split_at_once(patch, iterations=2, **more):
    """Every tree that outlives its root is split, and the SDPs are too short to close much."""
    patch.setattr("qbb.binary.sdp.rounds.FIRST_ROUND", iterations)
    tune_root(patch, least_trial=1, trial=0.0, long_trial=0.0, heuristic_share=0.0)
    eager = {"root_iterations": 0, "spent": 0.0, "left": 0.0, "trial": 0.0, "patience": 0.0}
    short = {
        "iterations": iterations,
        "short_rounds": (),
        "rounds": (iterations,),
        "least_spent": 0,
    }
    tune_upper(patch, **eager | short | more)


def tune_boxes(patch, **changes):
    patch.setattr(tuning, "BOXES", replace(tuning.BOXES, **changes))


def tune_cuts(patch, **changes):
    patch.setattr(cutting, "CUTS", replace(cutting.CUTS, **changes))


def add_box_threads_at_once(patch, **more):
    """Both searches add their threads however small the tree and its nodes are."""
    changes = {"tree_work_by_thread": 1, "node_work_by_thread": 1, **more}
    tune_boxes(patch, **changes)
    tune_cuts(patch, slice_work=1, **changes)


def strengthen_boxes_at_once(patch):
    """The search over boxes has a round of QCR and its heuristics before any node."""
    tune_boxes(patch, first_round_roots=1e12, dive_wait=0, heuristic_wait=0, heuristic_share=2.0)
