"""The errors and warnings of the package."""


class ChemcubeError(ValueError):
    """Bad input. The message names the file or option, the cause and what to do."""


class ChemcubeWarning(UserWarning):
    """Something was assumed, repaired or left out, and the user should know."""


class Cancelled(Exception):  # noqa: N818 - a request, not an error
    """The user stopped an operation."""
