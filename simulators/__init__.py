"""Model molecules with exact answers."""
