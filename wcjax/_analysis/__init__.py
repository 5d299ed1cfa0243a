"""Users' units in: margins, the joint model, diagnostics and the bootstrap."""
