"""From evidence to ranked hits. Arrays in, arrays out."""
