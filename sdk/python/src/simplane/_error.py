"""The kit's one exception."""


class SimplaneError(Exception):
    """A run could not be joined, started or finished. The message names the cause."""
