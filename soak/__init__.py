"""The soak test: load, faults and the verdict."""
