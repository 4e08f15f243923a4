"""Model what a multi-cancer early detection blood test will do.

Each subcommand has a function, such as `fit` or `project`, whose keywords are the scenario's keys,
and `run` takes a scenario file. All return a `Result`, whose `tables` are DataFrames.
`write_result` stores one as the command line does, and `load_result` opens a stored one.
"""

from typing import TYPE_CHECKING

from mced_cli._version import __version__
from mced_cli.errors import ComputationError, InputError, MCEDError

if TYPE_CHECKING:
    from mced_cli.api import (
        Result,
        calibrate,
        design,
        fit,
        load_result,
        project,
        run,
        simulate,
        sojourn,
        tspp,
        write_result,
    )

__all__ = [
    "ComputationError",
    "InputError",
    "MCEDError",
    "Result",
    "__version__",
    "calibrate",
    "design",
    "fit",
    "load_result",
    "project",
    "run",
    "simulate",
    "sojourn",
    "tspp",
    "write_result",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import the API on first use, so that `mced --help` loads no numerical library."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        import mced_cli.api

        return getattr(mced_cli.api, name)

    def __dir__() -> list[str]:
        return list(__all__)
