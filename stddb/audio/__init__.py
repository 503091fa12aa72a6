"""Sound files in, stretches of speech out."""
