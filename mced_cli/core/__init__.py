"""The numerical core: arrays and frozen dataclasses in and out."""
