"""Spread indexing and long lists of queries over the workers of a Dask scheduler."""
