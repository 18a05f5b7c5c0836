"""What a user hands to the solver, and what comes back."""
