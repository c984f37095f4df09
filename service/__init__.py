"""MQTT intake, the store and the API. The public contract is `workscape serve`, not these modules."""
