"""Random effects for areas, written (1 | area), in Huggins' model."""
