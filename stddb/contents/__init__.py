"""Find what a corpus holds, with no query: its repeated terms, and each recording's key terms."""
