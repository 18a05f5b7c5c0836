"""The steps of a 0-1 proof, as the search records them."""
