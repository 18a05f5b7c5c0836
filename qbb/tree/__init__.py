"""The branch-and-bound framework that every search runs under. It starts at driver.py."""
