"""Fetch, convert and load the pretrained models."""
