"""Calendars, spacing, pandas objects and transforms, and the checks of data that need no model."""
