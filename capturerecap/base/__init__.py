"""What all models share, and the protocol that a way of fitting implements."""
