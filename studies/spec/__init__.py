"""What a study says: its keys, overrides, sweep and overlays, resolved into a chain for each point."""
