"""`python -m qbb` is the `qbb` command."""

from qbb.cli.main import main

raise SystemExit(main())
