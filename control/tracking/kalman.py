"""A Kalman filter for poses that arrive late, noisy, or not at all."""

from dataclasses import dataclass

import numpy as np

FASTEST = np.array([0.6, 0.6, 20.0])  # m/s and rad/s, as of an object that falls from a gripper
OUTLIER = 10  # standard deviations of a measurement


@dataclass(frozen=True)
class Belief:
    """A value and a rate for each of k independent axes."""

    time: float
    mean: np.ndarray  # k × 2
    covariance: np.ndarray  # k × 2 × 2

    @property
    def pose(self) -> np.ndarray:
        return self.mean[:, 0]

    @property
    def rates(self) -> np.ndarray:
        return self.mean[:, 1]


@dataclass(frozen=True)
class PoseFilter:
    """Each rate is a random process that forgets itself, so a long gap does not carry the pose away.

    Correct the belief at the time when a frame was taken, and predict from there to the present.
    """

    noise: np.ndarray  # the standard deviation of a measurement, per axis
    speed: np.ndarray  # the standard deviation of the rate, per axis
    memory: float = 0.3  # the rate's correlation time

    def predict(self, belief: Belief, time: float) -> Belief:
        """Return the belief at a later time. The rate is an Ornstein–Uhlenbeck process."""
        tau = self.memory
        dt = max(time - belief.time, 0.0)
        decay = np.exp(-dt / tau)
        transition = np.array([[1, tau * (1 - decay)], [0, decay]])
        of_value = tau**2 * (2 * dt / tau - 3 + 4 * decay - decay**2)
        cross = tau * (1 - decay) ** 2
        process_noise = np.array([[of_value, cross], [cross, 1 - decay**2]])
        covariance = transition @ belief.covariance @ transition.T + self.speed[:, None, None] ** 2 * process_noise
        return Belief(belief.time + dt, belief.mean @ transition.T, covariance)

    def expect(self, belief: Belief, time: float) -> np.ndarray:
        """Return the mean of `predict`, for less work."""
        decay = np.exp(-max(time - belief.time, 0.0) / self.memory)
        return belief.mean @ np.array([[1, 0], [self.memory * (1 - decay), decay]])

    def is_outlier(self, belief: Belief, time: float, measured: np.ndarray) -> bool:
        """Return whether the pose is further from the belief than even a falling object could have gone."""
        reach = FASTEST * max(time - belief.time, 0.0)
        return bool((np.abs(measured - belief.pose) > reach + OUTLIER * self.noise).any())

    def correct(self, belief: Belief | None, time: float, measured: np.ndarray) -> Belief:
        """Return the belief once a pose that was `measured` at this time is known. With no belief, it begins one."""
        if belief is None:
            mean = np.column_stack([measured, np.zeros_like(measured)])
            variances = np.column_stack([self.noise, self.speed]) ** 2
            return Belief(time, mean, variances[:, :, None] * np.eye(2))
        if time < belief.time:
            return belief  # a newer frame has overtaken this one
        prior = self.predict(belief, time)
        P = prior.covariance
        gain = P[:, :, 0] / (P[:, 0, 0] + self.noise**2)[:, None]
        mean = prior.mean + gain * (measured - prior.pose)[:, None]
        return Belief(time, mean, P - gain[:, :, None] * P[:, None, 0, :])
