"""The one transcript: its sources, people's edits, reading it, and timing its words."""
