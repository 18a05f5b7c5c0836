"""One shape for every 0-1 problem: a choice from each group, and side rows."""
