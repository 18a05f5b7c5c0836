"""Recording why each point was dropped, and writing that as a proof. See docs/proof-format.md."""
