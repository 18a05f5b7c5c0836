"""Progress and results as text and JSON."""
