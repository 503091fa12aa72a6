"""What each layer of evidence holds, and how it is made. Shared by indexing and search."""
