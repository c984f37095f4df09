"""Messages, units and the result document. The public contract is their JSON, not these modules."""
