"""Settings, partitions and constellation tables. Nothing here imports a framework."""
