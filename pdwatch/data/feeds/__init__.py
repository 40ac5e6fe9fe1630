"""Adapters that turn public sources into the ordinary input tables."""
