"""The observed entries of a matrix, and the files that hold them."""
