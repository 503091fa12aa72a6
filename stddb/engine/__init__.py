"""What can be done to a corpus, whether it is one file or an archive."""
