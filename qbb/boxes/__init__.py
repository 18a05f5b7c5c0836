"""The search over boxes: general integers, continuous variables, functions and users' oracles."""
