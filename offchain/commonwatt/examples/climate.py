"""Made-up weather for a Mediterranean town at 38° north. No measurement is in it."""

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtr

from commonwatt.model.timeline import DAY_SECONDS, Timeline
from commonwatt.model.units import Floats

_LATITUDE, _LONGITUDE = np.radians(38.0), np.radians(23.7)
_YEAR_SECONDS = 365.2425 * DAY_SECONDS


def wander(rng: np.random.Generator, timeline: Timeline, hours: float, rows: int = 1) -> Floats:
    """[row, slot]: standard normal noise that forgets its past in about `hours`."""
    memory = np.exp(-timeline.slot_hours / hours)
    shocks = rng.standard_normal((rows, timeline.slots))
    shocks[:, 1:] *= np.sqrt(1 - memory**2)
    return np.asarray(lfilter([1], [1, -memory], shocks), np.float64)


def afternoon(timeline: Timeline) -> Floats:
    """From −1 at three at night to 1 at three in the afternoon, by the sun."""
    return np.cos(_hour_angle(timeline) - np.pi / 4)


def outdoor_c(rng: np.random.Generator, timeline: Timeline) -> Floats:
    seasonal_c = 18.5 + 9.5 * _summer(timeline, peak_day=205)
    return np.asarray(seasonal_c + 4 * afternoon(timeline) + 2.5 * wander(rng, timeline, 72)[0])


def clear_sky(timeline: Timeline) -> Floats:
    """The output of level solar panels under no cloud, as a share of their rating."""
    declination = np.radians(23.44) * _summer(timeline, peak_day=172)
    height = np.sin(_LATITUDE) * np.sin(declination)
    height += np.cos(_LATITUDE) * np.cos(declination) * np.cos(_hour_angle(timeline))
    return np.asarray(0.9 * np.maximum(height, 0) ** 1.15)


def through_clouds(rng: np.random.Generator, timeline: Timeline, cover: Floats | float) -> Floats:
    """The share of sunshine that gets through clouds that pass in about twenty minutes.

    `cover` is 0 when the sun is hidden half the time, −2 for a clear sky and 2 for a grey one.
    """
    return np.asarray(1 - 0.75 * ndtr(2 * (cover + wander(rng, timeline, 1 / 3)[0])))


def sunshine(rng: np.random.Generator, timeline: Timeline) -> Floats:
    cover = wander(rng, timeline, 36)[0] - 0.9 - 0.8 * _summer(timeline, peak_day=205)
    return clear_sky(timeline) * through_clouds(rng, timeline, cover)


def turbine_output(rng: np.random.Generator, timeline: Timeline, sites: int) -> Floats:
    """[site, slot], as a share of the rating. Sites share the weather, but not the gusts."""
    level = 0.95 * wander(rng, timeline, 18) + np.sqrt(1 - 0.95**2) * wander(
        rng, timeline, 1, sites
    )
    speed_m_s = 7 * np.sqrt(-np.log(ndtr(-level)))  # Weibull, of shape 2
    start_m_s, rated_m_s = 3, 11
    return np.asarray(np.clip((speed_m_s**3 - start_m_s**3) / (rated_m_s**3 - start_m_s**3), 0, 1))


def _summer(timeline: Timeline, peak_day: int) -> Floats:
    return np.cos(2 * np.pi * (timeline.starts() - peak_day * DAY_SECONDS) / _YEAR_SECONDS)


def _hour_angle(timeline: Timeline) -> Floats:
    middles = timeline.starts() + timeline.slot_seconds / 2
    return np.asarray(2 * np.pi * (middles / DAY_SECONDS - 0.5) + _LONGITUDE)
