"""The errors and warnings that the library raises."""


class JaxcreditError(ValueError):
    """Base of the library's errors. The message names the cause."""


class InputError(JaxcreditError):
    """An argument, file or config is not valid."""


class CalibrationError(JaxcreditError):
    """Valid quotes that the model cannot match."""


class ArbitrageWarning(UserWarning):
    """A result implies a negative expected loss or probability."""


class ConvergenceWarning(UserWarning):
    """A fit stopped short of an optimum, or has no derivative at its optimum."""


class PrecisionWarning(UserWarning):
    """JAX is running in float32."""
