"""The rows of any number of variables, with their dates, conditions and episodes."""
