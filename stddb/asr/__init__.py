"""The recognisers of words, behind one protocol."""
