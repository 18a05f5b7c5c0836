"""Node bounds: the continuous relaxation, probing, and the convex hull relaxation."""
