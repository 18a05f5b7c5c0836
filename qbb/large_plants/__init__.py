"""The search of a plant by its flows and distances, with no matrix over pairs of placements."""
