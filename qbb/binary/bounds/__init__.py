"""The bounds of a node: continuous, by look-ahead, and CHR."""
