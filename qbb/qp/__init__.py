"""A sparse active-set solver for convex QPs and LPs, made to be restarted after small changes."""
