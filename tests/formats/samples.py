"""A small file in each format. The first three hold one model."""

from tests.support.problems import SMALL_GQAP

LP = """\\ A comment
Maximize
 profit: 3 a - 2 k + 1.5 y + [ 8 a * k - 2 y ^ 2 ] / 2 + 0.25
Subject To
 room: a + k + y <= 3.5
 need: k - y >= 0.5
Bounds
 -2 <= k <= 5
 y free
Binary
 a
General
 k
End
"""
MPS = """* A comment
NAME          sample
OBJSENSE
    MAX
ROWS
 N  profit
 L  room
 G  need
COLUMNS
    M1        'MARKER'                 'INTORG'
    a         profit       3           room         1
    k         profit       -2          room         1
    k         need         1
    M2        'MARKER'                 'INTEND'
    y         profit       1.5         room         1
    y         need         -1
RHS
    RHS       profit       -0.25       room         3.5
    RHS       need         0.5
BOUNDS
 LO BND       k            -2
 UP BND       k            5
 FR BND       y
QUADOBJ
    k         a            4
    y         y            -2
ENDATA
"""
QPLIB = """sample
QGL
maximize
3 # variables
2 # rows
2 # quadratic terms
2 1 8
3 3 -2
3 # linear costs
2
2 -2
3 1.5
0.25
5 # terms in rows
1 1 1
1 2 1
1 3 1
2 2 1
2 3 -1
1.0E+30 # infinity
-1.0E+30
1
2 0.5
1.0E+30
1
1 3.5
0 # lower bounds
2
2 -2
3 -1.0E+30
1 # upper bounds
2
2 5
3 1.0E+30
1 # types
1
3 0
0 # starting values
0
0
0
0
0
3 # names
1 a
2 k
3 y
0
"""
QAPLIB = "3\n\n0 5 2\n5 0 3\n2 3 0\n\n0 8 15\n8 0 13\n15 13 0\n"
QUBO = "3 4\n1 1 2\n1 2 -3\n2 3 1.5\n3 3 -1\n"
ISING = "# vartype=SPIN\n3 3\n1 1 2\n2 2 -1\n1 2 3\n"
MAXCUT = "4 4\n1 2 3\n2 3 1\n3 1 2\n3 4 -5\n"
QKP = "r_3_100_1\n3\n4 0 1\n2 7\n3\n\n0\n9\n4 5 6\n\nComments\n\nDensity : 100.00 %\n"

SAMPLES = {  # a name that it is told by, the text, and the optimum
    "lp": ("m.lp", LP, 8.25),
    "mps": ("m.mps", MPS, 8.25),
    "qplib": ("m.qplib", QPLIB, 8.25),
    "gqap": ("m.dat", SMALL_GQAP, 95),
    "qaplib": ("m.dat", QAPLIB, 2 * (5 * 8 + 3 * 13 + 2 * 15)),
    "qubo": ("m.txt", QUBO, -4),
    "ising": ("m.qh", ISING, -6),
    "maxcut": ("m_4.0", MAXCUT, 5),
    "qkp": ("m.txt", QKP, 6),
}


def numbers_of(problem, rows=True):
    parts = [
        (problem.Q + problem.Q.T).toarray(),
        problem.c,
        problem.lb,
        problem.ub,
        problem.integrality,
    ]
    parts += [problem.A.toarray(), problem.lower, problem.upper] * rows
    return [part.tolist() for part in parts], problem.offset, problem.maximize
