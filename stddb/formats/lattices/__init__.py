"""One module for each format of lattice."""
