"""The first stage: places that may hold a query, from each layer's index."""
