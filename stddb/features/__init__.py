"""Samples in, one vector per frame out."""
