"""Files in, layers and shards out."""
