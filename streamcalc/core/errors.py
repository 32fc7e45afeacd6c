"""Errors that are told to the user without a traceback."""


class StreamcalcError(Exception):
    """Something failed. The message names the place, the cause and, where there is one, the remedy."""


class InputError(StreamcalcError):
    """Wrong usage or unusable input. Each argument is one problem."""

    def __str__(self) -> str:
        return "\n".join(map(str, self.args))


class CannotCalculate(StreamcalcError):
    """One family cannot go on without an operator. The engine holds it, and the others carry on."""
