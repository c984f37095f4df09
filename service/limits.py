"""Limits on the service as a whole. docs/messages.md lists them for users."""

MIB = 1024 * 1024

MAX_OPEN_RUNS = 512
OPEN_SECONDS = 600.0  # an unfinished run counts as open for this long after its last message
MAX_REQUESTS = 512  # HTTP requests in progress
MAX_WEBSOCKETS = 256
MAX_IMPORTS = 4
MAX_BROKER_CONNECTIONS = 1000  # to the embedded broker
MAX_UPLOAD_BYTES = 128 * MIB  # of all HTTP bodies in memory
MAX_QUEUED_BYTES = 32 * MIB  # of MQTT messages that wait for the disk
MAX_REFUSED_BYTES = 256 * MIB
MAX_REFUSED_MESSAGES = 100_000
MAX_VALUES = {"json": 1_000_000, "npz": 8_000_000}  # samples times channels, in one answer
GRACE_SECONDS = 3.0  # how long the analysis waits for a missing message
