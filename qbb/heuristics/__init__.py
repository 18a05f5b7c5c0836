"""The incumbent, and the local search that improves it."""
