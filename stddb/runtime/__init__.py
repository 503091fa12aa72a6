"""What every part needs of the computer: kernels, cores, caches, files and progress."""
