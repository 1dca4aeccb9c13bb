"""The node. One thread takes the sensors' messages and queues them, and another estimates."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.utilities import get_rmw_implementation_identifier

from fmcw_lio.frontend.messages import CloudMessage, ImuMessage, Message
from fmcw_lio.pipeline.kernels import groups
from fmcw_lio.pipeline.kernels.loading import Kernels
from fmcw_lio.pipeline.pipeline import Pipeline
from fmcw_lio.ros import inputs, shared_memory
from fmcw_lio.ros.background import Background
from fmcw_lio.ros.compat import PublisherEventCallbacks
from fmcw_lio.ros.diagnostics import Diagnostics
from fmcw_lio.ros.display import Display
from fmcw_lio.ros.gnss import GnssPublisher
from fmcw_lio.ros.intake import Intake
from fmcw_lio.ros.maps import Maps
from fmcw_lio.ros.objects import ObjectPublisher
from fmcw_lio.ros.parameters import declare_settings, input_topic
from fmcw_lio.ros.poses import PosePublisher
from fmcw_lio.ros.services import Answer, SlowTrigger

if TYPE_CHECKING:
    from fmcw_lio.ros.slam.frame import MapFrame

_REPORT_PERIOD = 1.0  # s


class OdometryNode(Node):
    """Any executor can hold it beside other nodes. The options are those of rclpy's `Node`.

    Bad settings raise SettingsError. Without `subscribe_to_clouds`, clouds come through `put`.
    """

    def __init__(self, *, subscribe_to_clouds: bool = True, **options: Any) -> None:
        super().__init__(
            "fmcw_lio", automatically_declare_parameters_from_overrides=True, **options
        )
        shared = sys.argv if options.get("use_global_arguments", True) else []
        config = declare_settings(self, [*shared, *(options.get("cli_args") or ())])
        points = input_topic(self, "points", config)
        imu = input_topic(self, "imu", config)
        self.cloud_topic: str = self.resolve_topic_name(points)
        self._health = health = Diagnostics(self, self.cloud_topic, self.resolve_topic_name(imu))
        self._frame: MapFrame | None = None
        if config.has_map_frame:
            from fmcw_lio.ros.slam import frame  # with the matcher, which no other node needs

            self._frame = frame.MapFrame(self, config, health.fail)
        self._maps = Maps(self, config, self._frame.begin if self._frame else None, health.fail)

        log = self.get_logger()
        if "fast" in get_rmw_implementation_identifier() and (advice := shared_memory.advice()):
            log.warning(advice)
        log.info("Loading the kernels. A first start compiles them: a minute or so.")
        self._kernels = Kernels(config, groups.for_node(config))
        if self.get_parameter("use_sim_time").value:  # a replay can wait, and so loses no map
            self._kernels.wait()
        elif not self._kernels.loaded.done():
            log.warning("Poses come now, but no map or objects until their kernels are compiled.")
            self._kernels.loaded.add_done_callback(self._on_compiled)

        self._objects = ObjectPublisher(self, config, health.fail)
        self._pipeline = Pipeline(
            config,
            health.warnings,
            live=True,
            new_mapper=self._maps.begin,
            wants_objects=self._objects.is_wanted,
            kernels=self._kernels.loaded,
        )
        self._poses = PosePublisher(self, config.node, self._pipeline)
        prior_map = self._frame.prior_map if self._frame else None
        self._display = Display(self, config, self._pipeline, self._maps, prior_map, health.fail)
        self._gnss = GnssPublisher(
            self, config, self._pipeline, health.warnings, self._maps, health.fail
        )
        self._estimator = Background("fmcw_lio_estimator", self._step, self._recover)
        self._restarts = 0
        self._samples_predicted = 0
        self._clouds_settled = 0  # their count when the estimator last had none to wait for
        self._clouds_are_put = not subscribe_to_clouds  # and so do not end the intake's wait

        self._triggers = (
            SlowTrigger(self, "~/save_map", lambda: self._maps.save().result()),
            SlowTrigger(self, "~/reset", self._on_reset),
            SlowTrigger(self, "~/relocalize", self._on_relocalize),
        )
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # /clock may stand still, or never come
        self.create_timer(_REPORT_PERIOD, self._report, clock=steady)

        # Last of all, since a player takes the subscriptions to mean that we are ready.
        self._links = inputs.subscribe_to_static_transforms(self, self.put)
        self._inputs = {health.imu: inputs.subscribe_to_imu(self, imu, self._queue)}
        if subscribe_to_clouds:
            self._inputs[health.clouds] = inputs.subscribe_to_clouds(self, points, self._on_cloud)
        self._intake = Intake(
            self.context, self._awaited, self._on_drained, self._keep_up, health.fail
        )
        self._intake.start()
        health.start_listening()
        log.info(f"Ready for {health.clouds.topic} and {health.imu.topic}")

    def put(self, message: Message) -> None:
        """Queue a cloud, an IMU sample or a static transform, from any thread."""
        self._clouds_are_put |= isinstance(message, CloudMessage)
        self._queue(message)
        self._estimator.wake()

    @property
    def subscriptions(self) -> Iterator[Any]:
        """Those that an executor is to serve."""
        for subscription in list(super().subscriptions):
            if not isinstance(subscription.callback_group, inputs.IntakeGroup):
                yield subscription

    def create_publisher(self, *arguments: Any, **options: Any) -> Any:
        """Without rclpy's event handlers, which an executor would poll at each turn."""
        options.setdefault("event_callbacks", PublisherEventCallbacks(use_default_callbacks=False))
        return super().create_publisher(*arguments, **options)

    def destroy_node(self) -> None:
        """End the threads, and save the map if `node.save_on_exit` asks for that."""
        outputs = (self._gnss, self._maps, self._display, self._objects)
        for worker in (self._intake, *self._triggers, self._estimator, *outputs):
            worker.close()
        if self._frame:
            self._frame.close()
        self._kernels.close()
        super().destroy_node()

    def _on_compiled(self, loaded: Future[None]) -> None:
        error = loaded.exception()
        if error is None:
            self.get_logger().info("All kernels are compiled.")
        elif isinstance(error, Exception):  # else the node is ending
            self._health.fail(error)

    def _queue(self, message: Message) -> None:
        self._pipeline.put(message, time.monotonic_ns())
        if isinstance(message, ImuMessage):
            self._health.imu.tick()
        elif isinstance(message, CloudMessage):
            self._health.clouds.tick()

    @property
    def _has_scan(self) -> bool:
        return self._health.clouds.count != self._clouds_settled

    def _awaited(self) -> list[inputs.RawSubscription]:
        """IMU samples that no scan and no listener waits for stay with DDS until the next cloud."""
        if self._has_scan or self._poses.predicts or self._clouds_are_put:
            return [self._links, *self._inputs.values()]
        return [self._links, self._inputs[self._health.clouds]]

    def _on_drained(self) -> None:
        if self._health.imu.count == self._samples_predicted:
            return
        if self._has_scan:
            self._estimator.wake()
        elif self._poses.predicts:
            self._estimator.work_here()

    def _on_cloud(self, cloud: Message) -> None:
        self._inputs[self._health.imu].drain()  # else clouds overtake the samples
        self._queue(cloud)
        self._estimator.wake()

    def _step(self) -> bool:
        """One turn of the estimator: process one scan if one is ready, and publish what is new."""
        samples = self._health.imu.count
        clouds = self._health.clouds.count
        estimates = self._pipeline.step()
        self._notice_restart()
        for estimate in estimates:
            self._poses.publish_scan(estimate)
            self._health.add(estimate, self._pipeline.arrival_ns)
            if self._frame:
                self._frame.add(estimate, self._pipeline)
            self._display.add(estimate)
            self._gnss.add(estimate)
            self._objects.add(estimate)
        if samples > self._samples_predicted and not estimates:
            self._samples_predicted = samples
            self._poses.publish_prediction()
        if not (estimates or self._pipeline.awaits_imu):
            self._clouds_settled = clouds
        self._health.waiting_for = self._pipeline.waiting_for
        self._health.untrusted = self._pipeline.untrusted
        return bool(estimates)

    def _recover(self, error: Exception) -> None:
        """A robot's input may yet be mended, so an error is loud but not the end."""
        self._health.fail(error)
        self._pipeline.recover()
        self._notice_restart()

    def _reset(self) -> Future[Answer | None]:
        ended = self._maps.end()
        self._pipeline.reset()
        self._health.warnings.start_again()
        self._notice_restart()
        return ended

    def _notice_restart(self) -> None:
        if self._restarts != self._pipeline.restarts:
            self._restarts = self._pipeline.restarts
            if self._pipeline.odometry is None:
                self._maps.end()
            self._poses.restart()
            self._display.restart()
            self._gnss.restart()
            self._objects.restart()

    def _keep_up(self) -> None:
        self._inputs[self._health.imu].drain()  # no cloud may come
        self._on_drained()
        for meter, subscription in self._inputs.items():
            meter.fault = subscription.match()
        self._poses.refresh()
        self._display.refresh()

    def _report(self) -> None:
        self._estimator.wake()  # for the samples that no cloud has followed
        self._health.report(self._pipeline, self._maps, self._poses.timed_out)

    def _on_relocalize(self) -> Answer:
        if not (self._frame and self._frame.prior_map):
            return Answer(False, "There is no saved map. Launch with map:=PATH.")
        self._frame.relocalize()
        return Answer(True, "The place is forgotten, and is searched for in the whole map.")

    def _on_reset(self) -> Answer:
        """The odometry goes on at once, and the answer waits until the old map is on the disk."""
        ended = self._estimator.submit(self._reset).result()
        message = "The odometry starts again at the origin."
        self.get_logger().info(f"Reset. {message}")
        if saved := ended.result():
            outcome = "The old map is in" if saved.success else "The old map was not saved."
            message += f" {outcome} {saved.message}"
        return Answer(True, message)
