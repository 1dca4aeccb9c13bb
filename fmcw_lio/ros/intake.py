"""The thread that takes the sensors' messages from DDS.

rclpy's executors build a wait set of all their timers and services twice for each message, which
at an IMU's rate costs more than the odometry. This one wait set holds the sensors alone, and lasts.
"""

from __future__ import annotations

import atexit
import threading
import time
from collections.abc import Callable, Sequence

from rclpy.context import Context
from rclpy.impl.implementation_singleton import rclpy_implementation

from fmcw_lio.ros.inputs import RawSubscription

_UPKEEP_NS = 100_000_000
_MOST_SUBSCRIPTIONS = 3


class Intake:
    """Waits for the subscriptions that `awaited` names, drains them, and calls `on_drained`.

    It calls `keep_up` ten times a second, which alone may replace a subscription. `on_error`
    hears of what any of them raises.
    """

    def __init__(
        self,
        context: Context,
        awaited: Callable[[], Sequence[RawSubscription]],
        on_drained: Callable[[], None],
        keep_up: Callable[[], None],
        on_error: Callable[[Exception], None],
    ) -> None:
        self._context = context
        self._awaited = awaited
        self._on_drained = on_drained
        self._keep_up = keep_up
        self._on_error = on_error
        self._closed = False
        with context.handle:
            sizes = _MOST_SUBSCRIPTIONS, 0, 0, 0, 0, 0
            self._wait_set = rclpy_implementation.WaitSet(*sizes, context.handle)
        self._thread = threading.Thread(target=self._run, name="fmcw_lio_intake", daemon=True)

    def start(self) -> None:
        atexit.register(self.close)  # a thread that leaves rclpy after Python's end aborts it
        self._thread.start()

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            atexit.unregister(self.close)
            self._thread.join()
            self._wait_set.destroy_when_not_in_use()

    def _run(self) -> None:
        while not self._closed and self._context.ok():
            until_ns = time.monotonic_ns() + _UPKEEP_NS
            try:
                while (left_ns := until_ns - time.monotonic_ns()) > 0:
                    self._receive(left_ns)
            except Exception as error:
                self._on_error(error)
                time.sleep(max(until_ns - time.monotonic_ns(), 0) * 1e-9)  # it may last
            try:
                self._keep_up()
            except Exception as error:
                self._on_error(error)

    def _receive(self, timeout_ns: int) -> None:
        wait_set = self._wait_set
        subscriptions = self._awaited()
        wait_set.clear_entities()
        for subscription in subscriptions:
            wait_set.add_subscription(subscription.handle)
        wait_set.wait(timeout_ns)
        for index, subscription in enumerate(subscriptions):
            if wait_set.is_ready("subscription", index):
                subscription.drain()
        self._on_drained()
