"""A whole solve: presolve, the choice of a search, the last check and the result."""
