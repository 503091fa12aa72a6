"""Score hits against a reference."""
