"""The one exception that means "the input is at fault"."""


class InputError(ValueError):
    """Bad data, settings or model. The message names the cause and is fit to show a user."""
