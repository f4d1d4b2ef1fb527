"""Commonwatt: a local energy market. What this module exports is public; all else is private."""

from commonwatt.api import audit_run, run_market
from commonwatt.model.errors import CommonwattError

__version__ = "0.1.0"
__all__ = ["CommonwattError", "__version__", "audit_run", "run_market"]
