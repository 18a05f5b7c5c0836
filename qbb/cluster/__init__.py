"""Searching a tree on Dask's workers. Dask itself is imported only where a run has a client."""
