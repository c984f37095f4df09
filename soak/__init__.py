"""The soak test behind `workscape soak`: load and faults for a set time, then a check of every run."""
