"""Read users' files: delimited text, workbooks, MARK input, and other programs' data."""
