"""A posterior in a folder."""
