"""The incumbent, and the local searches that improve it."""
