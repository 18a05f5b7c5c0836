"""The one exception that the caller is expected to handle."""


class InputError(ValueError):
    """A problem, file or option that qbb cannot accept. The message is one line."""
