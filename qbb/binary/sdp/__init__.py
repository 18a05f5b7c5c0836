"""The SDPs, and the repair that turns any multipliers into a valid convex objective."""
