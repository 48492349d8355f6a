"""The exceptions that callers are meant to catch."""


class InputError(ValueError):
    """A file or an argument cannot be used. The message gives the cause and the remedy.

    Examples
    --------
    >>> import napari_ripley as nr
    >>> try:
    ...     nr.Sphere((0, 0, 0), -1)
    ... except nr.InputError as error:
    ...     print(error)
    radius is -1, but must be above 0.
    """


class Cancelled(Exception):
    """A ``progress`` callback returned ``False``, and the job stopped.

    Examples
    --------
    >>> import napari_ripley as nr
    >>> try:
    ...     nr.simulate(progress=lambda done, step: False)
    ... except nr.Cancelled as error:
    ...     print(error)
    Cancelled during: Simulating.
    """
