"""`python -m qbb` is the `qbb` command."""

from qbb.cli.main import console

if __name__ == "__main__":
    raise SystemExit(console())
