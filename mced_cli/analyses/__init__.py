"""From a scenario to a result: a module for each subcommand, and what they share."""
