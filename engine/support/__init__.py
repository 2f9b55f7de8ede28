"""Arrays, linear algebra, random streams, errors, display, progress and jobs."""
