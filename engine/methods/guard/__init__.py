"""The parts of `guarded`: a fit that checks itself, signs of a wrong peak, and restarts."""
