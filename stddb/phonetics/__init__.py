"""From spelling to phones, and what it costs to confuse them."""
