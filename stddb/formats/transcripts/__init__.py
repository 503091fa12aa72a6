"""One module for each format of transcript."""
