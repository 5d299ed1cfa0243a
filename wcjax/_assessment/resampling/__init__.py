"""Drawing blocks of rows, and reading intervals from replicates."""
