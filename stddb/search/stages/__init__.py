"""The stages of a search. Each takes the table of candidates and returns it."""
