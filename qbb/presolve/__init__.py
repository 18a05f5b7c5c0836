"""Making a problem smaller before the search, and solving the parts that are left."""
