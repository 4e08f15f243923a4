"""The memo of a run lives in `mced_cli.study.memo`."""

from mced_cli.study.memo import TableStore, blame
from mced_cli.tables.source import Reading

__all__ = ["Reading", "TableStore", "blame"]
