"""The command that pulls from the feeds and the inbox."""
