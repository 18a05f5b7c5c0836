"""The one exception that the caller is expected to handle."""

from typing import Any


class InputError(ValueError):
    """A problem, file or option that qbb cannot accept. The message is one line."""


class AfterRunError(InputError):
    """The run ended, and `result` is as `qbb.solve` would have returned it."""

    def __init__(self, message: str, result: object = None) -> None:
        super().__init__(message)
        self.result: Any = result


class ProofNotWrittenError(AfterRunError):
    pass
