"""Formats that a library of their own reads. Each module has `read(path, request)`, and is imported on demand."""
