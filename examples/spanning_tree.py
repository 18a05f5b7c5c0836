"""A quadratic minimum spanning tree. No rows describe the trees: an oracle finds them."""

import networkx as nx
import numpy as np

import qbb


def spanning_trees(graph):
    """The oracle. Variable k is 1 where the k-th edge is in the tree."""
    edges = list(graph.edges)

    def oracle(cost, lb, ub):
        allowed = nx.empty_graph(graph.nodes)
        for k in np.flatnonzero(ub):
            weight = cost.min() - 1.0 - np.abs(cost).max() if lb[k] else cost[k]  # taken first
            allowed.add_edge(*edges[k], weight=weight, place=k)
        x = np.zeros(len(edges))
        x[[data["place"] for *_, data in nx.minimum_spanning_edges(allowed)]] = 1.0
        return x if x.sum() == len(graph) - 1 and (x >= lb).all() else None

    return oracle


if __name__ == "__main__":
    graph, rng = nx.complete_graph(8), np.random.default_rng(0)
    loads = rng.integers(0, 10, (5, graph.number_of_edges()))  # of each edge on five resources
    result = qbb.solve(qbb.Problem(loads.T @ loads, oracle=spanning_trees(graph)))
    print(
        result.status,
        result.objective,
        [e for e, v in zip(graph.edges, result.x, strict=True) if v],
    )
