"""One pass over a frame, which gives a record of who was in which list."""
