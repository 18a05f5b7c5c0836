"""Exit codes, and the line that goes with bad input."""

import sys

DONE = 0
REJECTED = 1
BAD_INPUT = 2
INTERRUPTED = 130
PIPE_CLOSED = 141


def complain(message: str) -> None:
    print("qbb: error:", *message.splitlines(), file=sys.stderr)
