"""Pages, file reading, background work and the command line."""
