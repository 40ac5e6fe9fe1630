"""What the warehouse keeps about fetching."""

FEED_TABLES = ""
