"""One package per paper: arrays in, arrays out, with no knowledge of files or DuckDB."""
