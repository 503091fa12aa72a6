"""The later stages: weigh each candidate by all the evidence, and re-rank."""
