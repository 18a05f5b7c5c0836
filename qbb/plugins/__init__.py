"""qbb as a solver for CVXPY, Pyomo and dimod. Each module imports its own library."""
