"""The models, with a folder or a file for each family."""
