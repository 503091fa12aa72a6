"""The models that have names: our own weights, and the encoders that they are built on."""
