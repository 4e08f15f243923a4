"""For each subcommand: its question, its citations and a summary of its result."""
