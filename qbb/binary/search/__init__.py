"""The rounds at the root, the best-first loop and the open nodes."""
