"""LP, MPS and QPLIB files: what they mean, what is refused, and what other tools write."""

import itertools

import highspy
import numpy as np
import pytest
from hypothesis import given

import qbb
from qbb.formats.lp import parse_lp
from qbb.formats.mps import parse_mps
from qbb.formats.qplib import parse_qplib
from qbb.formats.writers import safe_names, write_problem
from qbb.model.problem import objective_at
from tests.formats.samples import LP, MPS, QPLIB, numbers_of
from tests.formats.writing import FILES, OPTIMUM, POINT, WRITTEN
from tests.support.mixed import mixed_cases
from tests.support.problems import DATA, needs_data

INF = np.inf


def lp(objective="a + b", rows="", rest="Binary\n a b"):
    return f"Minimize\n obj: {objective}\nSubject To\n {rows}\n{rest}\nEnd\n"


def mps(rest="", rows=" L r", columns=" a obj 1 r 1\n b obj 1 r 1", top=""):
    return f"NAME m\n{top}ROWS\n N obj\n{rows}\nCOLUMNS\n{columns}\n{rest}\nENDATA\n"


def assert_is_the_model(path):
    problem = qbb.read(path)
    result = qbb.solve(problem)
    values = {name[0]: v for name, v in zip(problem.names, result.x, strict=True)}
    # CPLEX's MPS negates all but the constant, and leaves no sign that it did.
    wanted = {"dimod.lp": -OPTIMUM, "cplex.mps": 10 - OPTIMUM}.get(path.name, OPTIMUM)
    assert (result.objective, {name: values[name] for name in POINT}) == (wanted, POINT)


@pytest.mark.parametrize("name", FILES)
def test_a_stored_file_of_each_tool(name):
    assert_is_the_model(WRITTEN / name)


@pytest.mark.parametrize("name", FILES)
def test_a_fresh_file_of_each_tool(name, tmp_path):
    FILES[name](tmp_path / name)
    assert_is_the_model(tmp_path / name)


def test_names_are_kept():
    assert qbb.read(WRITTEN / "gurobi.lp").names == (
        "a[0,1]",
        "b",
        "k",
        "y",
        "Constant",
        "Rgspan[0]",
    )


def test_the_three_formats_agree_on_one_model():
    assert numbers_of(parse_lp(LP)) == numbers_of(parse_mps(MPS)) == numbers_of(parse_qplib(QPLIB))
    assert qbb.solve(parse_lp(LP)).objective == pytest.approx(8.25)


def test_a_product_in_brackets_is_halved():
    result = qbb.solve(parse_lp(lp("a + b - [ 6 a * b ]/2")))
    assert (result.objective, result.x.tolist()) == (-1, [1, 1])


@pytest.mark.parametrize(
    "section", ["QUADOBJ\n b a -3", "QMATRIX\n b a -3\n a b -3", "QSECTION obj\n a b -3"]
)
def test_each_quadratic_section(section):
    result = qbb.solve(parse_mps(mps(f"RHS\n rhs r 2\nBOUNDS\n BV B a\n BV B b\n{section}")))
    assert (result.objective, result.x.tolist()) == (-1, [1, 1])


@pytest.mark.parametrize(
    ("row", "weights", "lower", "upper"),
    [
        ("a + 3 + b <= 5", [1, 1], -INF, 2),
        ("-1 <= 2a - b + 1 <= 4", [2, -1], -2, 3),
        ("c: 4 >= a", [1, 0], -INF, 4),
        ("c: - inf <= a <= 2", [1, 0], -INF, 2),
        ("2 * a + a =< 1e1", [3, 0], -INF, 10),
        ("7: 1e-12 a + .5b => -2", [1e-12, 0.5], -2, INF),
        ("c:\n + 2\n a\n - - b\n ==\n 3", [2, 1], 3, 3),
        ("c: 0 >= -1", [0, 0], -1, INF),
        ("end: a > 1", [1, 0], 1, INF),
        ("c: a + [ 0 a * b ] < 1e30", [1, 0], -INF, INF),
    ],
)
def test_each_way_to_write_a_row(row, weights, lower, upper):
    problem = parse_lp(lp(rows=row))
    assert (problem.A.toarray().tolist(), *problem.lower, *problem.upper) == (
        [weights],
        lower,
        upper,
    )


def test_names_that_look_like_numbers_or_keywords():
    problem = parse_lp(
        lp("2 inflow + 3e1e2 + end + st +\n bin + x[-1,a]", "st <= 1", "Binary\n end\n bin")
    )
    assert dict(zip(problem.names, problem.c, strict=True)) == {
        "inflow": 2,
        "e2": 30,
        "end": 1,
        "st": 1,
        "bin": 1,
        "x[-1,a]": 1,
    }
    assert problem.integrality.tolist() == [0, 0, 1, 0, 1, 0]


@pytest.mark.parametrize(
    ("text", "bounds"),
    [
        ("Bounds\n a free", (-INF, INF, 0)),
        ("Bounds\n -infinity <= a <= +INF", (-INF, INF, 0)),
        ("Bound\n 3 >= a\n a >= -1e30", (-INF, 3, 0)),
        ("BOUNDS\n a = 2\nGenerals\n a", (2, 2, 1)),
        ("Bounds\n a >= 1\nBinaries a", (1, 1, 1)),
        ("Bounds\n 2 <= a <= 5\nsemi-continuous\n a", (2, 5, 2)),
        ("Bounds\n 2 <= a <= 5\nSemis\n a\nInteger\n a", (2, 5, 3)),
    ],
)
def test_each_bound_in_lp(text, bounds):
    problem = parse_lp(lp("a", rest=text))
    assert (*problem.lb, *problem.ub, *problem.integrality) == bounds


@pytest.mark.parametrize(
    ("text", "bounds"),
    [
        ("", (0, 1, 1)),
        (" LO B a 2", (2, INF, 1)),
        (" MI B a\n UP B a -2", (-INF, -2, 1)),
        (" LO B a -5\n UP B a -2", (-5, -2, 1)),
        (" MI a\n UP a 1D+1", (-INF, 10, 1)),
        (" FR B a", (-INF, INF, 1)),
        (" UP B a Infinity", (0, INF, 1)),
        (" fx B a 3", (3, 3, 1)),
        (" LO B a 2\n SC B a 9", (2, 9, 3)),
    ],
)
def test_each_bound_of_an_integer_in_mps(text, bounds):
    problem = parse_mps(mps(f"BOUNDS\n{text}", columns=" m 'MARKER' 'INTORG'\n a r 1"))
    assert (*problem.lb, *problem.ub, *problem.integrality) == bounds


@pytest.mark.parametrize(
    ("sense", "width", "sides"),
    [("L", -2, (3, 5)), ("G", -2, (5, 7)), ("E", 2, (5, 7)), ("E", -2, (3, 5))],
)
def test_ranges(sense, width, sides):
    problem = parse_mps(mps(f"RHS\n r 5\nRANGES\n R r {width}", rows=f" {sense} r"))
    assert (*problem.lower, *problem.upper) == sides


@pytest.mark.parametrize(
    "top", ["OBJSENSE MAXIMIZE\n", "OBJSENSE\n    MAX\n", "objsense\nmaximise\n"]
)
def test_each_way_to_maximise(top):
    assert parse_mps(mps(top=top)).maximize


def test_fixed_columns_with_spaces_in_names():
    text = mps(rows=" L  my row", columns="    my col    my row    2.5").replace(
        " N obj", " N  obj"
    )
    assert (parse_mps(text).names, parse_mps(text).A.data.tolist()) == (("my col",), [2.5])


@pytest.mark.parametrize(
    ("parse", "text", "message"),
    [
        (parse_lp, lp("-a - b", "both: [ a * b ] <= 0"), "line 4: row 'both' is quadratic"),
        (parse_lp, lp("t", "q: - t - [ a * b ] <= 0"), "row 'q' is quadratic"),
        (parse_lp, lp("t", "q: t + [ a * b ] <= 0", "Bounds\n t free"), "row 'q' is quadratic"),
        (parse_lp, lp(rest="General Constraints\n top: a = MAX ( b )"), "such as 'top'"),
        (parse_lp, lp("a + [ a * b ]"), "CPLEX would halve it and Gurobi would not"),
        (parse_lp, lp("a * b"), "line 2: a product must stand between [ and ]"),
        (parse_lp, lp("[ a ^ 3 ] / 2"), "or ^ 2, not '3'"),
        (parse_lp, lp("2,5 a"), "a comma in a number is ambiguous"),
        (parse_lp, lp("a b"), "line 2: expected + or -"),
        (parse_lp, lp("1e999 a"), "the limit is 1e+100"),
        (parse_lp, lp(rows="c: a <= 2 b"), "the end of row 'c'"),
        (parse_lp, lp(rows="c: a <= 2 + b"), "the end of row 'c'"),
        (parse_lp, lp(rows="c: a <= b"), "expected a number, not 'b'"),
        (parse_lp, lp()[:-4], "no End, so it may have been cut short"),
        (parse_lp, lp().replace("Minimize", "Minimze"), "no line before this one says Minimize"),
        (parse_lp, lp().replace("Minimize", "Minimize multi-objectives"), "several objectives"),
        (parse_lp, "", "no line that says Minimize"),
        (parse_mps, mps("QMATRIX\n a b -3"), "line 8: QMATRIX must list both triangles"),
        (parse_mps, mps("QUADOBJ\n a typo 1"), "line 9: 'typo' is not in COLUMNS"),
        (parse_mps, mps("QCMATRIX r\n a a 1"), "row 'r' is quadratic"),
        (parse_mps, mps("RHS\n one r 1\n two r 2"), "the sets 'one' and 'two'"),
        (parse_mps, mps(columns=" a obj abc"), "line 6: a coefficient must be a finite number"),
        (parse_mps, mps(columns=" a obj nan"), "must be a finite number"),
        (parse_mps, mps(columns=" a other 1"), "'other' is not in ROWS"),
        (parse_mps, mps(top="OBJSENSE UP\n"), "must be MAX or MIN"),
        (parse_mps, mps()[:-7], "no ENDATA"),
        (
            parse_qplib,
            QPLIB.replace("QGL", "QGQ").replace("\n5 # terms", "\n1\n2 1 1 1.0\n5"),
            "row 2 is quadratic",
        ),
        (
            parse_qplib,
            QPLIB.replace("3 # variables", "3e9"),
            "line 4: the problem has 3,000,000,000 variables",
        ),
        (parse_qplib, QPLIB[:-40], "the file ends before"),
    ],
)
def test_what_cannot_be_taken_is_refused_by_name(parse, text, message):
    with pytest.raises(qbb.InputError) as caught:
        parse(text)
    assert message in str(caught.value)


@pytest.mark.filterwarnings("ignore:.*HiGHS reads")
@given(case=mixed_cases(open_ends=True))
def test_a_written_file_reads_back(tmp_path_factory, case):
    problem, folder = case.problem(), tmp_path_factory.getbasetemp()
    for name in ("back.lp", "back.mps.gz"):
        write_problem(str(folder / name), problem)
        back = qbb.read(folder / name)
        assert numbers_of(back, rows=False) == numbers_of(problem, rows=False)
        for x in np.random.default_rng(0).integers(-3, 4, (20, case.c.size)):
            obeys = [((p.lower <= p.A @ x) & (p.A @ x <= p.upper)).all() for p in (back, problem)]
            assert obeys[0] == obeys[1]


@pytest.mark.parametrize("name", ["odd.lp", "odd.mps"])
def test_any_name_is_written_so_that_another_reader_takes_it(tmp_path, name):
    names = ["x[0,1]", "x(0,1)", "2nd", "a b\nEnd", "inflow", "e1", "end", "plain", "é:+"]
    problem = qbb.Problem(np.eye(9, k=1), np.arange(9), names=names, offset=2, maximize=True)
    write_problem(str(tmp_path / name), problem)
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(tmp_path / name)) == highspy.HighsStatus.kOk
    model, back = highs.getLp(), qbb.read(tmp_path / name)
    assert model.col_names_[:9] == safe_names(problem) == list(back.names)
    assert safe_names(problem)[:3] == ["x(0,1)_2", "x(0,1)", "_2nd"]
    assert list(model.col_cost_[:9]) == list(range(9))
    assert model.offset_ + sum(model.col_cost_[9:]) == back.offset == 2


@needs_data
@pytest.mark.parametrize("name", ["QPLIB_0067", "QPLIB_0633"])
def test_qplibs_two_forms_agree(name):
    own, other = (qbb.read(DATA / "qplib" / f"{name}.{kind}") for kind in ("qplib", "lp"))
    for x in 1.0 * np.random.default_rng(0).integers(0, 2, (3, own.c.size)):
        assert objective_at(own, x) == pytest.approx(objective_at(other, x))


@needs_data
def test_every_public_file_reads_or_is_refused_for_what_it_is():
    refused = {}
    for path in itertools.chain(DATA.glob("*/*"), DATA.glob("gqap/*/*")):
        try:
            if path.is_file() and path.stat().st_size < 2**17:
                qbb.read(path)
        except qbb.InputError as error:
            refused[path.name] = str(error)
    reasons = ("is quadratic", "a solution, and not a problem", "which are not a model")
    assert {name for name, why in refused.items() if not any(r in why for r in reasons)} == set()
    assert sum("is quadratic" in why for why in refused.values()) == 3


@needs_data
@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("du-opt", 3.55634),
        ("fac3", 31982309.85),
        ("slay05h", 22664.679),
        ("squfl010-025", 214.11095),
        ("watercontamination0202r", 97.904437),
    ],
)
def test_minlplibs_optima(name, optimum, tmp_path):
    path = DATA / "minlplib" / f"{name}.lp"
    assert qbb.solve(qbb.read(path), proof=tmp_path / "p").objective == pytest.approx(optimum)
    assert float(qbb.check(path, tmp_path / "p").bound) == pytest.approx(optimum, rel=1e-5)
