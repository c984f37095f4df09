"""The physics, on arrays: energies in kT, no I/O."""
