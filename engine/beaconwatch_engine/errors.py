"""The one error that the caller can cure."""


class InputError(ValueError):
    """Input that cannot be used. The message names the field or file, and the cause."""
