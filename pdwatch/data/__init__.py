"""Settings, table declarations, file readers, the warehouse and the simulated economy."""
