"""Why a problem has no feasible point."""
