"""From a file's bytes to a table of columns, as the file stores them."""
