"""Limits on the service as a whole. docs/programs/instruments.md lists them for users."""

MIB = 1024 * 1024

MAX_OPEN_RUNS = 512
OPEN_SECONDS = 600.0  # an unfinished run counts as open for this long after its last message
MAX_REQUESTS = 512  # HTTP requests in progress
MAX_WEBSOCKETS = 256
KEEP_ALIVE_SECONDS = 75  # how long a connection may rest between requests
STALL_SECONDS = 30.0  # how long a request may keep the service waiting
SLOWEST_BODY = 8 * 1024  # bytes/s; a body that falls `STALL_SECONDS` behind this pace is given up
MAX_IMPORTS = 4
MAX_UPLOADS = 8  # sets of files that wait to become runs
MAX_UPLOAD_FILES = 5000
MAX_UPLOAD_FILE_BYTES = 4096 * MIB  # of one upload's files together
MAX_UPLOAD_RUN_BYTES = 16384 * MIB  # of the samples in them, which may have been compressed
UPLOAD_IDLE_SECONDS = 900.0  # an upload that nobody asks about for this long is removed
READER_SILENT_SECONDS = 180.0  # a reader that gives nothing for this long is stopped
MAX_BROKER_CONNECTIONS = 1000  # to the embedded broker
MAX_UPLOAD_BYTES = 128 * MIB  # of all HTTP bodies in memory
MAX_QUEUED_BYTES = 32 * MIB  # of MQTT messages that wait for the disk
MAX_REFUSED_BYTES = 256 * MIB
MAX_REFUSED_MESSAGES = 100_000
MAX_VALUES = {"json": 1_000_000, "npz": 8_000_000}  # samples times channels, in one answer
GRACE_SECONDS = 3.0  # how long the analysis waits for a missing message
