"""One reader for every table that a user brings, and a layout for each kind."""
