"""From columns and the command's options to a trial: which rows, and each column's role."""
