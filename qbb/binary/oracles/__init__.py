"""Linear optimisation over the integer points of a node, one oracle for each structure."""
