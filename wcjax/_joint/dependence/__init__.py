"""What joins the margins: a protocol, and the pair that implements it."""
