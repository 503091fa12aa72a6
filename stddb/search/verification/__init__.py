"""Have a recogniser check the doubtful hits of a search."""
