"""The branch-and-bound framework that both searches run under."""
