"""The table of candidates, and the indexes that fill it."""
