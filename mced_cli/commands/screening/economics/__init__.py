"""The economic results of `project` and `simulate`."""
