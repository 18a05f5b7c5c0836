"""`qbb.bounds`: picks the study that suits the problem."""

from dataclasses import replace

from qbb.model.options import BoundOptions
from qbb.model.problem import Problem
from qbb.model.result import Bounds
from qbb.solver import simplified, suits_binary


def run(problem: Problem, options: BoundOptions) -> Bounds:
    image = simplified(problem)
    if image is not None and len(set(image.source.tolist())) < image.source.size:
        image = None  # in digits, the relaxations would not be those of the problem
    target = image.problem if image else problem
    if suits_binary(target):
        from qbb.study import stages

        bounds = stages.run(target, options).bounds
    else:
        from qbb.study import boxes

        bounds = boxes.run(target, options)
    return replace(bounds, x=image.restore(bounds.x)) if image and bounds.x is not None else bounds
