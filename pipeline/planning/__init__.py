"""From a typed config to a validated list of runs, each with its key."""
