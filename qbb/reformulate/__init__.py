"""Root reformulations: from any quadratic objective to a convex one that bounds it."""
