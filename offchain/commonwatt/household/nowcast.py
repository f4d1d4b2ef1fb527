"""The coming slot, foreseen from the one just measured."""

import numpy as np

from commonwatt.model.units import Floats


class Nowcast:
    """The last measurement, plus the change that the forecast expects, as far as that is trusted.

    Each row earns its trust by least squares on its own past. A shop that opens at eight every
    day is believed. Passing clouds, which leave only noise in a forecast, are not.
    """

    def __init__(self, rows: int) -> None:
        self._last: tuple[Floats, Floats] | None = None
        self._borne_out = np.zeros((rows, 1))
        self._foretold = np.zeros((rows, 1))

    def foresee(self, expected_wh: Floats) -> Floats:
        """[row, 1]: the next slot, of which the forecast says `expected_wh`."""
        if self._last is None:
            return expected_wh
        last_expected_wh, last_wh = self._last
        trust = _trust(self._borne_out, self._foretold)
        return _moved(last_wh, trust * (expected_wh - last_expected_wh), expected_wh)

    def measure(self, expected_wh: Floats, measured_wh: Floats) -> Floats:
        """Take in some slots, [row, slot]. Returns what `foresee` said before each of them."""
        last_expected_wh, last_wh = self._last or (expected_wh[:, :1], expected_wh[:, :1])
        foretold_wh = np.diff(expected_wh, prepend=last_expected_wh)
        change_wh = np.diff(measured_wh, prepend=last_wh)
        borne_out = np.hstack((self._borne_out, foretold_wh * change_wh)).cumsum(axis=1)
        foretold = np.hstack((self._foretold, foretold_wh**2)).cumsum(axis=1)
        self._last = expected_wh[:, -1:], measured_wh[:, -1:]
        self._borne_out, self._foretold = borne_out[:, -1:], foretold[:, -1:]
        before_wh = np.hstack((last_wh, measured_wh[:, :-1]))
        return _moved(before_wh, _trust(borne_out, foretold)[:, :-1] * foretold_wh, expected_wh)


def _trust(borne_out: Floats, foretold: Floats) -> Floats:
    return np.asarray(np.clip(borne_out / np.maximum(foretold, 1), 0, 1))


def _moved(last_wh: Floats, change_wh: Floats, expected_wh: Floats) -> Floats:
    """Never an export where neither the meter nor the forecast shows one, nor such an import."""
    moved_wh = last_wh + change_wh
    supported = (moved_wh * last_wh > 0) | (moved_wh * expected_wh > 0)
    return np.where(supported, moved_wh, 0.0)
