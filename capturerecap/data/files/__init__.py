"""Read users' files: delimited text, Excel workbooks and MARK input."""
