"""`python -m mced_cli` is the `mced` command."""

from mced_cli.cli import main

if __name__ == "__main__":
    main()
