"""The version of the package."""

# Raise it for each release: pip leaves an installed copy of the same version as it is.
VERSION = "0.4.0"
