"""From a user's file to X and y."""
