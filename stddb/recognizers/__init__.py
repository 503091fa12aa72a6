"""Speech in, timed words or phones out."""
