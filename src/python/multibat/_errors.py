"""The tool's messages as exceptions."""


class MultibatError(Exception):
    """Any error of Multibat. Its text names the cause and the remedy."""


class InputError(MultibatError, ValueError):
    """A case, a file or an argument is wrong."""


class RunError(MultibatError, RuntimeError):
    """The work failed, though its input was accepted."""
