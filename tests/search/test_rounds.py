"""How a run shares its effort between the SDP, the root and the tree."""

import itertools
import math
from dataclasses import replace

import qbb
from qbb.model.options import Options
from qbb.reformulate.methods import reformulations
from qbb.search.engine import Engine
from qbb.search.limits import Limits
from qbb.search.monitor import Monitor
from qbb.search.run import Run
from qbb.standard.form import standardise
from tests.support.problems import convex_gqap, gqap


def test_an_earlier_rounds_chr_bound_does_not_keep_a_better_round_out():
    form = standardise(gqap(12, 6, tightness=0.98))
    first, second = itertools.islice(reformulations(form, "auto", lambda: math.inf), 2)
    with Engine(form, Options(), Limits(None)) as engine:
        run = Run(engine, Options(), Monitor(engine, []))
        early = run._take(replace(first, work=10**10))  # enough for its CHR to converge
        late = run._take(second)
    assert early.continuous < late.continuous < early.bound
    assert run.root.sdp_iterations == second.iterations


def test_a_gap_that_curvature_makes_goes_to_the_sdp_with_no_tree_before_it():
    problem = convex_gqap(12, 5, tightness=0.4)
    assert qbb.solve(problem, node_limit=0).root.reformulation == "strong"
