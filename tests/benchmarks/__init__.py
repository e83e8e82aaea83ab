"""Scripts that regenerate the tables in docs/performance.md and docs/validation.md."""
