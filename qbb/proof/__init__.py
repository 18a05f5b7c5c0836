"""What the proofs of both searches share."""
