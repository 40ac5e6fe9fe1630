"""The errors that a user can act on. Each message gives the cause and the remedy."""


class PdwatchError(Exception):
    """A command could not be done. The command line exits with 1."""


class InputError(PdwatchError, ValueError):
    """A file, setting or argument is wrong. The command line exits with 2."""
