"""The ways in which a chain can say no."""

from typing import Any

from commonwatt.model.errors import ServiceError


class UnreachableError(ServiceError):
    """The node did not answer. Trying again may help."""


class PassingError(UnreachableError):
    """The node is busy, or away for what may be a moment."""

    def __init__(self, message: str, is_overload: bool = False, wait_seconds: float = 0) -> None:
        """`is_overload`: a smaller request may succeed. `wait_seconds`: what the node asks for."""
        super().__init__(message)
        self.is_overload, self.wait_seconds = is_overload, wait_seconds


class RefusedError(ServiceError):
    """The node answered a request with an error of its own."""


class RevertedError(ServiceError):
    """A contract refused. `name` and `arguments` are its error's, alike on every node."""

    def __init__(self, name: str, arguments: dict[str, Any]) -> None:
        listed = ", ".join(f"{key}={value}" for key, value in arguments.items())
        super().__init__(f"the contract refused: {name}({listed})")
        self.name, self.arguments = name, arguments
