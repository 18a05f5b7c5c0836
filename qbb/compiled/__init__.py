"""What every compiled kernel needs: decorators, mutable scalars and a way to stop."""
