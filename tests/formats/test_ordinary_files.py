"""networkx's files, QAPLIB's solutions, and matrices with totals or remarks."""

import networkx as nx
import numpy as np
import pytest

import qbb
from qbb.formats.starts import read_solution
from qbb.model.problem import fingerprint, objective_at

EDGES = [("a", "b", 3), ("b", "c", 2.5), ("c", "a", 1), ("c", "d", -4)]


def graph_of(names):
    graph = nx.Graph()
    nodes = dict(zip("abcd", names, strict=True))
    graph.add_weighted_edges_from((nodes[u], nodes[v], weight) for u, v, weight in EDGES)
    return graph


WRITERS = {
    "g.edgelist": nx.write_edgelist,
    "g.txt": nx.write_edgelist,
    "g.csv": lambda graph, path: nx.write_edgelist(graph, path, delimiter=","),
    "g.gml": nx.write_gml,
    "g.graphml": nx.write_graphml,
    "g.graphml.gz": nx.write_graphml,
}


@pytest.mark.parametrize("format", [None, "maxcut"])
@pytest.mark.parametrize("names", ["abcd", range(4), ["Zürich", "Bern", "Genf", "Chur"]])
@pytest.mark.parametrize("name", WRITERS)
def test_a_graph_that_networkx_wrote(tmp_path, name, names, format):
    graph = graph_of(names)
    WRITERS[name](graph, tmp_path / name)
    problem = qbb.read(tmp_path / name, format)
    assert fingerprint(problem) == fingerprint(qbb.maxcut(graph))
    assert problem.names == tuple(map(str, names))


@pytest.mark.parametrize(
    "text",
    [
        "a b 3\nb c 2.5\nc a 1\nc d -4\n",
        "Our graph\n# by hand\na\tb\t3\nb\tc\t2.5\nc\ta\t1\nc\td\t-4\n",
        "weight;source;target\n3;a;b\n2,5;b;c\n1;c;a\n-4;c;d\n",
        "a b {'weight': np.int64(3)}\nb c {'weight': 2.5}\nc a {'color': 1}\nc d {'weight': -4}\n",
        "u v 3\nv c 2.5\nc u 1\nc d -4\n",
    ],
)
def test_an_edge_list_with_names(tmp_path, text):
    (tmp_path / "g.txt").write_text(text)
    assert fingerprint(qbb.read(tmp_path / "g.txt")) == fingerprint(qbb.maxcut(graph_of("abcd")))


@pytest.mark.parametrize("data", [True, False])
def test_edges_without_weights_weigh_one(tmp_path, data):
    graph = nx.relabel_nodes(nx.petersen_graph(), "n{}".format)
    nx.write_edgelist(graph, tmp_path / "g.edgelist", data=data)
    assert qbb.solve(qbb.read(tmp_path / "g.edgelist")).objective == 12


def test_the_nodes_of_a_grid_are_tuples(tmp_path):
    nx.write_edgelist(nx.grid_2d_graph(2, 2), tmp_path / "g.edgelist")
    assert qbb.read(tmp_path / "g.edgelist").names[0] == "(0, 0)"


NODES = "node [ id 0 ] node [ id 1 ]"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a b 3\nb c 1\nb a 3\n", "line 3: line 1 has this pair too"),
        ("a b 3\nb c\nc a 1\n", "line 2: an edge must be two nodes and a weight"),
        ("a b {}\nb c {'weight': }\nc a {}\n", "line 2: an edge's attributes must be a dict"),
        ("a b {}\nb\nc a {}\n", "line 2: an edge must be two nodes and a dict"),
        ("a b {'cost': 3}\n", "has 'cost' and no 'weight'"),
        ("a b {'weight': 'heavy'}\n", "must be a finite number"),
        ("a a -1\na b 2\n", "line 1 pairs 'a' with itself"),
        ("from,to,flow\nsaw,mill,5\nmill,drill,3\n", "its numbers have the title 'flow'"),
        ("person friend\na b\nb c\n", "line 1 may be a title"),
        ("source,target,weight\n1,2,1\n2,3,1\n3,l,1\n", "B4: .* must be a number"),
        (f"graph [ directed 1 {NODES} edge [ source 0 target 1 ] ]", "directed"),
        (f"graph [ {NODES} edge [ source 0 target 1 value 2 ] ]", "has 'value' and no 'weight'"),
        (f"graph [ {NODES} edge [ source 0", "networkx cannot read this GML"),
        ("<graphml><graph>", "networkx cannot read this GraphML"),
    ],
)
def test_a_graph_that_may_mean_something_else_is_refused(tmp_path, text, message):
    (tmp_path / "g.txt").write_text(text)
    with pytest.raises(qbb.InputError, match=message):
        qbb.read(tmp_path / "g.txt")


FLOW = np.array([[0, 5, 1], [0, 0, 3], [0, 0, 0]])
DISTANCE = np.array([[0, 1, 7], [1, 0, 2], [7, 2, 0]])


@pytest.mark.parametrize(
    "text", [" 3  32\n 2 3 1\n", "3 32\n2,3,\n1\n", "3 32\n1 2 0\n", "3 32\n3 1 2\n", "3 0\n2 3 1"]
)
@pytest.mark.parametrize("name", ["q.sln", "q.txt"])
def test_a_solution_of_qaplib_is_a_start(tmp_path, name, text):
    problem = qbb.gqap(FLOW, DISTANCE)
    (tmp_path / name).write_text(text)
    assert objective_at(problem, read_solution(str(tmp_path / name), problem)) == 32


@pytest.mark.parametrize(
    ("text", "message"),
    [("4 9\n1 2 3 4", "which is 3"), ("3 9\n1 2", "has 4 numbers"), ("3 9\n1 2 4", "from 1 to 3")],
)
def test_a_solution_of_another_problem_is_refused(tmp_path, text, message):
    (tmp_path / "q.sln").write_text(text)
    with pytest.raises(qbb.InputError, match=message):
        read_solution(str(tmp_path / "q.sln"), qbb.gqap(FLOW, DISTANCE))


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,c,Remarks\na,-1,2,0,first\nb,0,-3,4,\nc,0,0,-5,checked 2026\n",
        "a,b,c,Remarks\n-1,2,0,first\n0,-3,4,\n0,0,-5,\n",
        ",a,b,c,Hinweis\na,-1,2,0,erste\nb,0,-3,4,\nc,0,0,-5,\n",
        ",a,b,c\na,-1,2,0\nb,0,-3,4\nc,0,0,-5\nTotal,-1,-1,-1\n",
        ",a,b,c,Total\na,-1,2,0,1\nb,0,-3,4,1\nc,0,0,-5,-5\nTotal,-1,-1,-1,-3\n",
        ",a,b,c,Summe,Notes\na,-1,2,0,1,x\nb,0,-3,4,1\nc,0,0,-5,-5\nGesamt,-1,-1,-1\nSource: us\n",
    ],
)
def test_a_matrix_may_have_totals_and_remarks(tmp_path, text):
    (tmp_path / "q.csv").write_text(text)
    Q = [[-1, 2, 0], [0, -3, 4], [0, 0, -5]]
    assert fingerprint(qbb.read(tmp_path / "q.csv")) == fingerprint(qbb.Problem(Q))


def test_a_variable_may_be_named_total(tmp_path):
    (tmp_path / "q.csv").write_text(",a,b,total\na,1,2,9\nb,0,1,9\ntotal,0,0,1\n")
    assert qbb.read(tmp_path / "q.csv").names == ("a", "b", "total")


def test_a_large_plant_is_read_and_written_without_its_kronecker_product(tmp_path, monkeypatch):
    monkeypatch.setattr(np, "kron", lambda *_: pytest.fail("Q was formed"))
    numbers = np.random.default_rng(0).integers(1, 99, (128, 64))
    np.savetxt(tmp_path / "q.dat", numbers, "%d", header="64", comments="")
    qbb.write(qbb.read(tmp_path / "q.dat"), f"{tmp_path}/plant/")
    plant = qbb.read(tmp_path / "plant").plant
    assert np.vstack([plant.flow, plant.distance]).tolist() == numbers.tolist()
