"""The errors that mced raises on purpose."""

import gc
import traceback


class MCEDError(Exception):
    """Base class. The command line prints the message and exits with `exit_status`."""

    exit_status = 1


class InputError(MCEDError, ValueError):
    """A scenario, table or argument is wrong. The message names the cause and the remedy.

    `key` is the dotted scenario key at fault, such as ``model.lmst``. The runner uses it to put
    the scenario's file and line in front of the message.
    """

    exit_status = 2

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key

    def move(self, key: str | None, more: str = "") -> "InputError":
        """Return the same fault at another key, with `more` said after it."""
        kind = PredicateError if isinstance(self, PredicateError) else InputError
        if key == self.key and isinstance(self, KeyedError):
            return KeyedError(f"{self}{more}", key)
        return kind(f"{self}{more}", key)


class PredicateError(InputError):
    """An input error whose message waits for its key as a subject, as "is missing." does."""


class KeyedError(InputError):
    """An input error whose message starts with its key."""


class ComputationError(MCEDError):
    """The input was valid, but no trustworthy result could be computed from it."""


def release_frames(error: BaseException | None) -> None:
    """Free what the failed frames hold. Once memory has run out, nothing can be said without it."""
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__
    gc.collect()
