"""Widgets that any page may use, each beside its script and its stylesheet."""
