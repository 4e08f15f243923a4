"""The YAML loader and the schemas of scenarios."""
