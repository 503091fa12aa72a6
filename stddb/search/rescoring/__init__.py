"""The evidence that the later stages weigh."""
