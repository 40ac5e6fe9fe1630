"""Brings the public feeds into the warehouse. `tasks.fetching` imports these only when it needs them."""
