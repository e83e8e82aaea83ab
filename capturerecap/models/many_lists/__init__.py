"""The models for three or more lists, or many occasions."""
