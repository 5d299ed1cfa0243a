"""From starting values to a peak of any likelihood."""
