"""Tables in and out: files as people have them, example data, and CSV that is safe to open."""
