import re

import pytest

import qbb
from qbb.cli.main import main
from qbb.formats.lp import parse_lp
from qbb.formats.mps import parse_mps
from tests.support.logic import drawn, lp

BOX = "Bounds\n x <= 1\n y <= 2\n z <= 4\nBinary\n b\n"
GAIN = "Maximize\n x + y + z + b"
MPS = """NAME
OBJSENSE
 MAX
ROWS
 N obj
 L gate
COLUMNS
 x obj 1
 y obj 1
 z obj 1 gate 1
 b obj 1
RHS
 rhs gate 1
BOUNDS
 UP B x 1
 UP B y 2
 UP B z 4
 BV B b
{}
ENDATA
"""


def sets_of(problem):
    return [(one.level, [problem.names[j] for j in one.members]) for one in problem.logic.sets]


@pytest.mark.parametrize(
    "text",
    [
        "SOS\n s: S2:: x:1 z:2 y:3",
        "SOS\n s: S2 ::  z : -1  y : 2.5  x : -3e0",
        "sos\n\ns: S2::\n  x:1\n  y:3\n  z:2\n",
        "SOS\n s2:: x:1, z:2, y:3",
        "SOS\n sos1: S2 :: x:1 z:2\n y:3",
    ],
)
def test_each_way_to_write_a_set_in_lp(text):
    assert sets_of(lp(GAIN, "", BOX + text)) == [(2, ["x", "z", "y"])]


@pytest.mark.parametrize(
    "text",
    [
        "SOS\n S2 s\n y 3\n x 1\n z 2",
        "SOS\n S2 SOS s 5\n s x 1\n s y 3\n s z 2",
        "SOS\n S2 SOS\n x:1\n y:3\n z:2",
        "SETS\n S2 s\n x\n z\n y",
    ],
)
def test_each_way_to_write_a_set_in_mps(text):
    assert sets_of(parse_mps(MPS.format(text))) == [(2, ["x", "z", "y"])]


@pytest.mark.parametrize(
    "problem",
    [
        lambda: lp(GAIN, "gate: b = 1 -> z <= 1", BOX),
        lambda: lp(GAIN, "gate: b=1->z+2=<3", BOX),
        lambda: lp(GAIN, "b = 1 ->\n -5 <= z <= 1", BOX),
        lambda: parse_mps(MPS.format("INDICATORS\n IF gate b 1")),
    ],
)
def test_each_way_to_write_an_indicator(problem):
    assert qbb.solve(problem()).x.tolist() == [1, 2, 4, 0]


@pytest.mark.parametrize(
    ("rows", "rest", "message"),
    [
        ("g: x = 1 -> z <= 1", "", "line 4: 'x' switches an indicator, so it must be binary"),
        ("g: b = 2 -> z <= 1", "", "line 4: the indicator 'g' must act at 0 or at 1"),
        ("g: b + x = 1 -> z <= 1", "", "must start as in b = 1 ->"),
        ("g: b >= 1 -> z <= 1", "", "must start as in b = 1 ->"),
        ("g: b = 1 <-> z <= 1", "", "takes only ->"),
        ("g: b = 1 <- z <= 1", "", "takes only ->"),
        ("g: b = 1 -> z + [ x * y ] <= 1", "", "row 'g' is quadratic"),
        ("g: b = 1 -> z <= -inf", "", "has an infinite side"),
        ("", "SOS\n s: S3:: x:1", "line 12: a set must be S1 or S2"),
        ("", "SOS\n s: S2:: x:1 y:1", "have the weight 1"),
        ("", "SOS\n s: S1:: x:1 x:2", "has 'x' twice"),
        ("", "SOS\n s: S1:: x:1 yy:2", "'yy' is nowhere else"),
        ("", "SOS\n s: S1:: x:1,5 y:2", "the weight of 'x'"),
        ("", "SOS\n s: S1:: x y", "'x' is out of place"),
    ],
)
def test_a_faulty_lp_file_is_refused(rows, rest, message):
    with pytest.raises(qbb.InputError, match=re.escape(message)):
        lp(GAIN, rows, BOX + rest)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("SOS\n x 1", "line 20: 'x 1' is neither S1 or S2"),
        ("SOS\n S1 s\n w 1", "'w' is not in COLUMNS"),
        ("INDICATORS\n FF gate b 1", "must be IF"),
        ("INDICATORS\n IF obj b 1", "is an N row"),
        ("INDICATORS\n IF gate x 1", "must be binary"),
        ("INDICATORS\n IF gate b 1\n IF gate b 0", "has a second indicator"),
    ],
)
def test_a_faulty_mps_file_is_refused(text, message):
    with pytest.raises(qbb.InputError, match=message):
        parse_mps(MPS.format(text))


def by_cplex(path, again):
    model = pytest.importorskip("cplex").Cplex()
    for stream in ("log", "results", "warning", "error"):
        getattr(model, f"set_{stream}_stream")(None)
    model.read(path)
    model.write(again)
    model.solve()
    return model.solution.get_objective_value() if model.solution.is_primal_feasible() else None


def by_scip(path, again):
    model = pytest.importorskip("pyscipopt").Model()
    model.hideOutput()
    model.readProblem(path)
    model.writeProblem(again, verbose=False)
    model.optimize()
    return model.getObjVal() if model.getNSols() else None


def by_qbb(path, again):
    qbb.write(qbb.read(path), again)
    return qbb.solve(qbb.read(path), threads=1).objective


@pytest.mark.parametrize("solver", [by_qbb, by_cplex, by_scip])
@pytest.mark.parametrize("extension", ["lp", "mps"])
@pytest.mark.parametrize("seed", range(4))
def test_each_solver_reads_what_the_other_writes(solver, extension, seed, tmp_path):
    case = drawn(seed)
    best = pytest.approx(next(iter(case.values()), None), abs=1e-4)
    ours, theirs = (str(tmp_path / f"{name}.{extension}") for name in ("ours", "theirs"))
    qbb.write(case.problem(), ours)
    assert solver(ours, theirs) == best
    assert qbb.solve(qbb.read(theirs), threads=1).objective == best


def test_convexify_writes_the_logic_too(tmp_path):
    text = "Minimize\n - c + [ -4 a * b ] / 2\nSubject To\n g: c = 1 -> a <= 0\nBinary\n a b c\n"
    (tmp_path / "in.lp").write_text(f"{text}SOS\n S1:: a:1 b:2\nEnd\n")
    assert main(["convexify", str(tmp_path / "in.lp"), "-o", str(tmp_path / "out.lp")]) == 0
    convex = parse_lp((tmp_path / "out.lp").read_text())
    assert convex.logic.names == ("g", "s1")
    assert qbb.solve(convex).objective == pytest.approx(-1)
