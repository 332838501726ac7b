"""A Kalman filter for poses that arrive late, noisy, or not at all."""

from dataclasses import dataclass

import numpy as np

FASTEST = np.array([0.6, 0.6, 20.0])  # m/s and rad/s


@dataclass(frozen=True)
class Belief:
    """A value and a rate for each of k independent axes."""

    time: float
    mean: np.ndarray  # k × 2
    covariance: np.ndarray  # k × 2 × 2


@dataclass(frozen=True)
class PoseFilter:
    """Each rate is a random process that forgets itself, so a long gap does not carry the pose away.

    Correct the belief at the time when a frame was taken, and predict from there to the present.
    """

    noise: np.ndarray  # the standard deviation of a measurement, per axis
    speed: np.ndarray  # the standard deviation of the rate, per axis
    memory: float = 0.3  # the rate's correlation time

    def predict(self, belief: Belief, time: float) -> Belief:
        tau, dt = self.memory, max(time - belief.time, 0.0)
        a = np.exp(-dt / tau)
        F = np.array([[1, tau * (1 - a)], [0, a]])
        cross = tau * (1 - a) ** 2
        Q = np.array([[tau**2 * (2 * dt / tau - 3 + 4 * a - a**2), cross], [cross, 1 - a**2]])
        covariance = F @ belief.covariance @ F.T + self.speed[:, None, None] ** 2 * Q
        return Belief(belief.time + dt, belief.mean @ F.T, covariance)

    def expect(self, belief: Belief, time: float) -> np.ndarray:
        """The mean of `predict`, for less work."""
        a = np.exp(-max(time - belief.time, 0.0) / self.memory)
        return belief.mean @ np.array([[1, 0], [self.memory * (1 - a), a]])

    def is_outlier(self, belief: Belief, time: float, measured: np.ndarray) -> bool:
        """Further from the belief than even a falling object could have gone."""
        reach = FASTEST * max(time - belief.time, 0.0)
        return bool((np.abs(measured - belief.mean[:, 0]) > reach + 10 * self.noise).any())

    def correct(self, belief: Belief | None, time: float, measured: np.ndarray) -> Belief:
        if belief is None:
            variances = np.c_[self.noise, self.speed] ** 2
            return Belief(time, np.c_[measured, np.zeros_like(measured)], variances[:, :, None] * np.eye(2))
        if time < belief.time:
            return belief  # overtaken by a newer frame
        prior = self.predict(belief, time)
        P = prior.covariance
        gain = P[:, :, 0] / (P[:, 0, 0] + self.noise**2)[:, None]
        mean = prior.mean + gain * (measured - prior.mean[:, 0])[:, None]
        return Belief(time, mean, P - gain[:, :, None] * P[:, None, 0, :])
