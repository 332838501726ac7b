from funnelflow.control import Limit, Task, equals, friction_cone, vector


class Slider(Task):
    """Press a finger on a coin, and drag it along the table."""

    name = "slider"
    states = {"x": "m", "v": "m/s"}
    inputs = {"press": "N", "drag": "N"}
    positions = ("x",)
    horizon = (40, 0.05)

    mass: float = 0.5
    distance: float = 0.2

    def dynamics(self, x, u, mode=0):
        return vector(x[1], (u[1] - 2.0 * x[1]) / self.mass)

    def input_limits(self, x, u, mode=0):
        return [
            Limit("pressing force", u[0], 0, 5, margin=1),
            *friction_cone("finger", u[0], [u[1]], friction=0.6, margin=0.5),
        ]

    def start(self, x):
        return [equals("at the origin", x[0]), equals("at rest", x[1])]

    def goal(self, x):
        return [equals("arrived", x[0], self.distance, 0.005), equals("stopped", x[1], 0, 0.02)]

    def cost(self, x):
        return x[1] ** 2
