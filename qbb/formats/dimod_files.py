"""The files of dimod's `to_file`, and the JSON of `to_serializable`. dimod itself reads them."""

import io
import json
import re
from typing import Any

from qbb.formats.books import require_small_archive
from qbb.formats.builder import ModelBuilder
from qbb.formats.text import quoted
from qbb.model.errors import InputError
from qbb.model.problem import MAX_ENTRIES, Problem, require_size

DIMOD = b"DIMOD"
_DAMAGED = "this dimod file is damaged, or from a version of dimod that the installed one is not"
_NO_BOUND = 2.0**53 - 1  # what dimod gives an integer that has none


def is_dimod_json(text: str) -> bool:
    return bool(re.match(r'\s*\{\s*"', text)) and '"bqm_schema"' in text


def parse_dimod(content: bytes | str) -> Problem:
    """A spin of -1 becomes 0."""
    try:
        import dimod
    except ImportError:
        raise InputError("reading dimod's files needs dimod: pip install 'qbb[dimod]'") from None
    try:
        if isinstance(content, str):
            model = dimod.BQM.from_serializable(json.loads(content))
        else:
            model = _loaded(dimod, content)
    except (InputError, MemoryError):
        raise
    except Exception:  # a damaged file raises whatever dimod's reader happens to
        raise InputError(_DAMAGED) from None
    if isinstance(model, dimod.BQM):
        model = dimod.QM.from_bqm(dimod.BQM(model, dtype=float))
    return _problem(model.spin_to_binary(inplace=False))


def _loaded(dimod: Any, raw: bytes) -> Any:
    from dimod.serialization.fileview import read_header

    kinds = {b"DIMODBQM": dimod.BQM, b"DIMODQM": dimod.QM, b"DIMODCQM": dimod.CQM}
    magic = next((magic for magic in kinds if raw.startswith(magic)), None)
    if magic is None:
        raise InputError(
            "qbb reads dimod's binary, quadratic and constrained quadratic models only"
        )
    header = read_header(io.BytesIO(raw), magic).data
    variables, products = header.get("shape") or (header["num_variables"], header["num_biases"])
    require_size(variables)
    require_size(products, 2 * MAX_ENTRIES, "entries")
    if magic == b"DIMODCQM":
        require_small_archive(raw, _DAMAGED)
    return kinds[magic].from_file(raw)


def _problem(model: Any) -> Problem:
    builder, places = ModelBuilder(), {}
    for v in model.variables:
        if str(v) in builder.index:
            raise InputError(f"two variables have the name {quoted(str(v))}")
        j = places[v] = builder.variable(str(v))
        sides = (model.lower_bound(v), model.upper_bound(v))
        builder.lb[j], builder.ub[j] = (s * 1e30 if abs(s) >= _NO_BOUND else s for s in sides)
        builder.kinds[j] = model.vartype(v).name != "REAL"
    objective = getattr(model, "objective", model)
    builder.offset = float(objective.offset)
    for v, bias in objective.iter_linear():
        builder.c[places[v]] = bias
    for u, v, bias in objective.iter_quadratic():
        builder.Q.add(places[u], places[v], bias)
    # dimod reads the rows in an order that differs from run to run, and a proof needs one order.
    for label, row in sorted(getattr(model, "constraints", {}).items(), key=lambda i: repr(i[0])):
        if row.lhs.is_soft() or any(bias for _, _, bias in row.lhs.iter_quadratic()):
            kind = "soft" if row.lhs.is_soft() else "quadratic"
            raise InputError(f"row {quoted(str(label))} is {kind}, and qbb takes hard, linear rows")
        r, side = builder.row(str(label) or "''"), row.rhs - row.lhs.offset
        for v, bias in row.lhs.iter_linear():
            builder.A.add(r, places[v], bias)
        if row.sense.name != "Le":
            builder.lower[r] = side
        if row.sense.name != "Ge":
            builder.upper[r] = side
    return builder.problem()
