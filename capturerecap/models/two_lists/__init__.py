"""What the models of two lists share: one likelihood in (N, p1, c, p), and fits of it."""
