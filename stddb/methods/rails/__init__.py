"""Randomised acoustic indexing and logarithmic-time search.

Jansen and Van Durme, "Indexing Raw Acoustic Features for Scalable Zero Resource Search", 2012.
"""
