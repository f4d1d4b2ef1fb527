import signal
import time

import pytest

from commonwatt.live.runtime.signals import stopped_by_signals


def test_a_signal_that_falls_into_a_finaliser_still_stops_the_program():
    class Finalised:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    def work():
        Finalised()
        time.sleep(30)

    with pytest.raises(KeyboardInterrupt), stopped_by_signals():
        work()
