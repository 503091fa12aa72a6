"""Read the frames, arcs and text at some places of a corpus."""
