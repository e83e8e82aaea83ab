"""Checks that the rows mean what they were counted as."""
