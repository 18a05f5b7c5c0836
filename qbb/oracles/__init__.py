"""Linear oracles: minimise a linear cost over the integer points of a node."""
