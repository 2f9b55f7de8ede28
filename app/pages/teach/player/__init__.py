"""The player of an animation, and the text of a lesson."""
