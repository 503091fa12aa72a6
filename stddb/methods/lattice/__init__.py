"""Lattices, and keyword spotting by aligning one with another.

Lin, Stupakov and Bilmes, "Spoken Keyword Spotting via Multi-Lattice Alignment".
"""
