"""`qbb generate`."""

import argparse
from dataclasses import replace

from qbb.cli.codes import DONE
from qbb.cli.outputs import File, named, require_outputs
from qbb.files.book_writing import (
    Tables,
    names_a_folder,
    table_path,
    write_folder,
    write_workbook,
)
from qbb.files.output import write_text
from qbb.formats.detect import extension_of
from qbb.formats.gqap import format_gqap
from qbb.formats.writers import WRITTEN, lp_lines, write_problem
from qbb.model.checks import require_whole
from qbb.model.errors import InputError
from qbb.model.problem import MAX_DENSE, require_size
from qbb.plant.gqap import FAMILIES, Gqap, GqapData, family_member, random_gqap
from qbb.plant.plant import require_plant_size
from qbb.plant.sheets.writing import plant_tables, require_new_files
from qbb.plant.template import NOTES, TEMPLATE

SUMMARY = "Write a random, feasible instance of a benchmark family, or a plant's template."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--family", choices=FAMILIES, default="original", help="the objective (default: original)")
    add("--facilities", type=int, default=16, metavar="N", help="(default: 16)")
    add("--sites", type=int, default=6, metavar="M", help="(default: 6)")
    add("--tightness", type=float, default=0.8, help="weight over capacity (default: 0.8)")
    add("--seed", type=int, default=0, metavar="N", help="(default: 0)")
    add(
        "-o",
        "--output",
        metavar="FILE",
        help="its name may end in .lp, .mps, .xlsx, or / for CSV files",
    )
    add("--template", action="store_true", help="write a small plant with every table filled in")


def run(arguments: argparse.Namespace) -> int:
    path = arguments.output
    if arguments.template:
        if path is None or extension_of(path) not in ("", ".xlsx"):
            raise InputError("--template needs -o with a name that ends in .xlsx, or with a folder")
        return _write_plant(path, TEMPLATE)
    require_whole("--facilities", arguments.facilities, 1)
    require_whole("--sites", arguments.sites, 1)
    require_plant_size(arguments.facilities, arguments.sites)
    is_model = arguments.family != "original" or extension_of(path or "") in WRITTEN
    if is_model:  # it holds every entry of Q
        require_size(arguments.facilities * arguments.sites, MAX_DENSE)
    if not 0.01 <= arguments.tightness <= 1.0:
        raise InputError(f"--tightness must be from 0.01 to 1, not {arguments.tightness:g}")
    if not 0 <= arguments.seed < 2**32:
        raise InputError(f"--seed must be from 0 to {2**32 - 1}, not {arguments.seed}")
    data = random_gqap(arguments.facilities, arguments.sites, arguments.tightness, arguments.seed)
    if path and (extension_of(path) == ".xlsx" or names_a_folder(path)):
        if arguments.family != "original":
            raise InputError("a plant's tables can hold the family 'original' only")
        return _write_plant(path, _named_tables(data))
    require_outputs([], named(output=path))
    if is_model:
        problem = family_member(Gqap(data), arguments.family, arguments.seed)
        if path is None:
            print(*lp_lines(problem), sep="\n")
        else:
            write_problem(path, problem)
    elif path is None:
        print(format_gqap(data), end="")
    else:
        write_text(path, format_gqap(data))
    return DONE


def _named_tables(data: GqapData) -> Tables:
    n, m = data.installation.shape
    plant = replace(
        data.plant(),
        facility_names=tuple(f"F{i + 1}" for i in range(n)),
        site_names=tuple(f"S{k + 1}" for k in range(m)),
        resource_names=("area",),
    )
    return {**plant_tables(plant), "notes": NOTES}


def _write_plant(path: str, tables: Tables) -> int:
    """Write a plant's tables, but over no file: it may have been filled in by hand."""
    is_workbook = extension_of(path) == ".xlsx"
    if is_workbook:
        outputs = [File("plant", path)]
    else:
        outputs = [File("plant", path, is_folder=True)]
        outputs += [File(f"table {name}", table_path(path, name)) for name in tables]
    require_new_files([output.path for output in outputs])
    require_outputs([], outputs)
    if is_workbook:
        write_workbook(path, tables)
    else:
        write_folder(path, tables)
    return DONE
