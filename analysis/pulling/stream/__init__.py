"""Stage 1: from samples to pulls. This is the only stage that sees a sample."""
