"""Write hits for other tools, and for listening."""
