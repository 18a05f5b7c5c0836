"""The exceptions that a caller is expected to handle. `InputError` catches them all."""

from typing import Any


class InputError(ValueError):
    """A problem, file or option that qbb cannot accept. The message is one line."""


class OutputError(InputError):
    """A file cannot be written, as on a full disk. Nothing is wrong with the problem."""


class AfterRunError(InputError):
    """The run ended, and `result` holds what it found."""

    def __init__(self, message: str, result: object = None) -> None:
        super().__init__(message)
        self.result: Any = result


class NumericalError(AfterRunError):
    """Rounding kept qbb from a verified answer. `result` has the status `numerical_error`, a valid
    bound, and a point only if that passed the final check."""


class NotWrittenError(AfterRunError, OutputError):
    """The run ended well, and a file that it was to leave could not be written."""


class ProofNotWrittenError(NotWrittenError):
    pass
