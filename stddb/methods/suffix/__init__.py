"""Approximate phone search on a suffix array.

Katsurada, Miura, Seng, Iribe and Nitta, "Acceleration of Spoken Term Detection Using a Suffix
Array by Assigning Optimal Threshold Values to Sub-Keywords".

A *match* is a start position in the text. Its distance is that of the cheapest alignment of the
keyword with the text from there on, which pairs the first text phone with a keyword phone and
crosses no separator.
"""
