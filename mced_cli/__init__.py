"""Model what a multi-cancer early detection blood test will do."""

__version__ = "0.1.0"
