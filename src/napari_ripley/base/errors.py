"""The exceptions that callers are meant to catch."""


class InputError(ValueError):
    """A file or an argument cannot be used. The message gives the cause and the remedy."""


class Cancelled(Exception):
    """A ``progress`` callback returned ``False``, and the job stopped."""
