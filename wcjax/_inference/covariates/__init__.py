"""Parameters that are linear, on their link scale, in columns that the user supplies."""
