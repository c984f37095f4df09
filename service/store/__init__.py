"""Where runs are kept: one file for each, and a catalogue of them. docs/service/storage.md has the format."""
