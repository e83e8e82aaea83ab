"""From formulas, frames and files to a `Table` of counts."""
