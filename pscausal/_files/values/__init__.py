"""From a column's cells to its values: gaps, flags, numbers, dates, categories, identifiers."""
