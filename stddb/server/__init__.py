"""``stddb serve``: the search page and its JSON API, as a thin layer over ``Database``."""
