"""`python -m qbb` is the `qbb` command."""

from qbb.cli.main import console

raise SystemExit(console())
