"""Branch and cut for sparse 0-1 problems: a tree of boxes over the edges of a graph."""
