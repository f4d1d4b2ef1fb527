"""The failures that a user can mend. The command line prints their message and exits with 2."""


class CommonwattError(Exception):
    """Its message names the place, the cause and the mend."""


class InputError(CommonwattError):
    """A file, a setting or an argument is wrong."""


class ServiceError(CommonwattError):
    """A node, a broker or a worker cannot be reached, or refused."""
