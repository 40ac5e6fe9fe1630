"""The commands that back a workspace up, and restore it."""
