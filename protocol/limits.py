"""Limits on a message and on a run's analysis. docs/programs/instruments.md lists them for users."""

MAX_MESSAGE_BYTES = 16 * 1024 * 1024
MAX_DOCUMENT_BYTES = 1024 * 1024  # a start or stop message, or a binary header
MAX_JSON_DEPTH = 32
MAX_CHANNELS = 64
MAX_SEQ = 2**53
MAX_BINS = 100_000  # along one coordinate
MAX_SEGMENTS = 100_000  # pulls or windows in a run
MAX_LISTED_FILES = 5000  # in the account of how a run was read
MAX_READING_NOTES = 200
MAX_STATES = 8  # of a hopping molecule
MAX_RELEASES = 10_000_000
MAX_MAGNITUDE = 1e9  # nm or pN; a sample beyond it is invalid
MAX_NOTES_CHARACTERS = 10_000
MAX_REASON_CHARACTERS = 500  # for a change of settings, or an exclusion
MAX_TAGS = 32
MAX_TAG_CHARACTERS = 64
MAX_HISTORY = 1000  # changes of a run's settings that are kept
MAX_HISTORY_BYTES = 2 * 1024 * 1024  # of those changes as JSON, and again of the reasons for exclusions
