"""The units of work: read the warehouse, call the pure code, hand back rows."""
