"""A folder of databases, read as one. Each file in it is a *member*."""
