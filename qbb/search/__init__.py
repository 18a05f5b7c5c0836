"""The best-first tree, and the Python that steers it."""
