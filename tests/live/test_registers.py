from itertools import accumulate

from hypothesis import given
from hypothesis import strategies as st

from commonwatt.live.meters.recent import RecentSamples
from commonwatt.live.meters.registers import Counter, Sample, Slicer

SLICER = Slicer(genesis=0, slot_seconds=900, capacity_wh=10_000, max_gap_seconds=1800)


def count(*samples):
    """The slots, by number, and the troubles. The counter is stored and loaded at every step."""
    counter, slots, troubles = Counter(), [], []
    for sample in samples:
        stored = Counter.model_validate_json(counter.model_dump_json())
        counter, closed, trouble = SLICER.take(stored, Sample(*sample))
        slots += closed
        troubles += [trouble] * bool(trouble)
    assert len({slot.slot for slot in slots}) == len(slots)
    return {slot.slot: slot[1:] for slot in slots}, troubles


def test_a_slot_is_the_difference_between_its_ends():
    assert count((0, 100, 7), (900, 350, 7), (1800, 400, 27)) == ({0: (250, 0), 1: (50, 20)}, [])


def test_ends_between_two_samples_lie_on_the_line_between_them():
    slots, _ = count((-100, 0, 0), (100, 200, 0), (850, 500, 0), (950, 601, 0))
    assert slots == {0: (450, 0)}


def test_the_slot_in_which_the_meter_is_first_heard_is_missing():
    assert count((10, 0, 0), (900, 90, 0), (1800, 100, 0))[0] == {1: (10, 0)}


def test_a_short_silence_is_bridged_and_a_long_one_is_missing():
    slots, troubles = count((0, 0, 0), (1800, 101, 0), (4500, 900, 0), (5400, 950, 0))
    assert slots == {0: (50, 0), 1: (51, 0), 5: (50, 0)}
    assert troubles == ["it was silent for 45 minutes"]


def test_a_reset_costs_the_slot_that_it_falls_in():
    slots, troubles = count(
        (0, 5000, 9), (900, 5100, 9), (1300, 3, 0), (1800, 50, 0), (2700, 80, 0)
    )
    assert slots == {0: (100, 0), 2: (30, 0)}
    assert len(troubles) == 1


def test_one_sample_that_dips_or_spikes_is_passed_over():
    for glitch in (0, 5090, 10**9):
        slots, troubles = count((0, 5000, 0), (890, 5100, 0), (900, glitch, 0), (910, 5102, 0))
        assert (slots, troubles) == ({0: (101, 0)}, [])


def test_one_sample_with_a_time_far_ahead_is_passed_over():
    samples = [(0, 0, 0), (450, 40, 0), (7650, 41, 0), (7650, 41, 0), (900, 90, 0), (1800, 100, 0)]
    assert count(*samples) == ({0: (90, 0), 1: (10, 0)}, [])


def test_a_dip_that_lasts_is_not_billed_on_its_way_back():
    samples = [(0, 90_000, 0), (800, 0, 0), (900, 0, 0), (1000, 90_100, 0), (1800, 90_200, 0)]
    assert count(*samples, (2700, 90_250, 0))[0] == {2: (50, 0)}


def test_a_slot_above_the_meters_capacity_is_missing():
    slots, troubles = count((0, 0, 0), (900, 10_001, 0), (1800, 10_002, 0))
    assert slots == {1: (1, 0)}
    assert "capacity" in troubles[0]


@given(
    st.lists(st.tuples(st.integers(1, 600), st.integers(0, 10), st.integers(0, 10)), max_size=60),
    st.randoms(),
)
def test_no_wh_is_lost_or_counted_twice_whatever_is_repeated(steps, chance):
    rises = [(seconds, watts * seconds, fed * seconds) for seconds, watts, fed in steps]
    samples = list(
        accumulate(rises, lambda a, b: tuple(map(sum, zip(a, b, strict=True))), initial=(0, 0, 0))
    )
    end = samples[-1][0] // 900 * 900 + 900
    samples.append((end, *samples[-1][1:]))
    heard = []
    for place, sample in enumerate(samples):
        heard += [sample, *chance.sample(samples[: place + 1], chance.randrange(2))]

    slots, troubles = count(*heard)

    assert (list(slots), troubles) == (list(range(end // 900)), [])
    assert tuple(map(sum, zip(*slots.values(), strict=True))) == samples[-1][1:]
    assert all(min(energy) >= 0 for energy in slots.values())


def test_recent_samples_give_the_last_minutes_power_unless_they_are_too_rare():
    often, seldom = RecentSamples(), RecentSamples()
    for time in range(0, 601, 10):
        often.take(Sample(time, time // 2, max(time - 540, 0)))
        seldom.take(Sample(time, time, 0) if time % 300 == 0 else None)
    assert often.mean_w(540, 600) == 1800 - 3600
    assert (seldom.mean_w(540, 600), seldom.mean_w(300, 600)) == (None, 3600)
    assert often.mean_w(660, 720) is None
    often.take(Sample(610, 0, 0))
    assert often.mean_w(550, 610) is None
