"""Finding and reading the dates of rows, in a file or in a frame."""
