"""The stage that sorts the pulls: among molecules, as `Tethers`, and then each one's by state, as a `Selection`."""
