"""What the terminal and the report say about a plant's layout."""

import math

from qbb.files.numbers import percent, value
from qbb.files.text import printable
from qbb.plant.gqap import Gqap
from qbb.plant.layouts import Change


def is_numbered(problem: Gqap) -> bool:
    """Return whether a plant is shown in the short form: by numbers, with one resource."""
    return not problem.plant.named and len(problem.plant.resources) == 1


def load_titles(problem: Gqap) -> tuple[str, ...]:
    return problem.plant.resources if problem.plant.resource_names else ("load",)


def resource_sentences(problem: Gqap) -> list[str]:
    """Return sentences that say which of a plant's quantities add up, and which are compared."""
    plant = problem.plant
    sentences = []
    if plant.resource_names or (plant.named and not plant.one_to_a_site):
        names = ", ".join(map(printable, load_titles(problem)))
        sentences.append(f"What adds up over the facilities at a site: {names}.")
    if plant.requirements:
        names = ", ".join(printable(requirement.name) for requirement in plant.requirements)
        sentences.append(f"What is compared for each facility, and not added up: {names}.")
    return sentences


def load_text(load: float, capacity: float) -> str:
    if capacity == math.inf:
        return value(load, 8)
    return f"{value(load, 8)} of {value(capacity, 8)}"


def moves_table(change: Change) -> list[list[str]]:
    rows = [[printable(cell or "-") for cell in move] for move in change.moves]
    return [["facility", "from", "to"], *rows]


def change_sentence(change: Change, maximize: bool) -> str:
    count = len(change.moves)
    text = {0: "Nothing moves.", 1: "1 facility moves."}.get(count, f"{count} facilities move.")
    if change.objective is None or change.saving is None:
        text += " The start does not place every facility, so it has no cost to compare."
        text += f" Moves of the facilities that it places: {change.moved}."
    elif change.moves:
        if change.saving < 0:
            verb = "loses" if maximize else "costs a further"
        else:
            verb = "gains" if maximize else "saves"
        share = f" ({percent(abs(change.saving / change.objective))})" if change.objective else ""
        amount = f"{verb} {value(abs(change.saving))}{share}"
        text += f" That {amount} against the start's {value(change.objective)}."
    if change.breaks:
        text += f" The start breaks {'; '.join(map(printable, change.breaks))}."
    return text
