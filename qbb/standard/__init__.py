"""The problem in the one shape that every later stage works on."""
