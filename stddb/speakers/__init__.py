"""From voices to turns."""
