"""The phone network, with its decoders and aligners."""
