"""Make a phone network from recordings and their transcripts. Needs the ``train`` extra."""
