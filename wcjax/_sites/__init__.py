"""Many sites at once: their records, the strength that their tails share, and the results."""
