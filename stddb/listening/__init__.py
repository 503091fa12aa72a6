"""Whisper as a second listener, which hears only the passages that somebody needs."""
