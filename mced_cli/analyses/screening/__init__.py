"""What `project` and `simulate` share: their inputs, and the tables made from a joint result."""
