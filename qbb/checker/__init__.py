"""The checker of proofs, by the rules of docs/proof-format.md. It imports none of the solver."""
