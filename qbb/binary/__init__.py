"""The 0-1 search: QCR at the root, and a compiled tree with CHR at its nodes."""
