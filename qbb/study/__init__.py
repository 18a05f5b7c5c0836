"""`qbb.bounds`: the root's bounds before and after reformulation, with no tree."""
