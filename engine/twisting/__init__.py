"""Log-quadratic twists: their algebra, their regression and their file format."""

from twistlab.engine.twisting.regression import coefficient_count

__all__ = ["coefficient_count"]
