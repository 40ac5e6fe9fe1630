from tests.data.feeds.sources import sleeps, sources

__all__ = ["sleeps", "sources"]
