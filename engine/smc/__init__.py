"""The SMC step that every method shares, and the fit of one twist from one cloud."""

from twistlab.engine.smc.angles import circular_mean, turns

__all__ = ["circular_mean", "turns"]
