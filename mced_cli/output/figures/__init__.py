"""For each subcommand: the figures of its result."""
