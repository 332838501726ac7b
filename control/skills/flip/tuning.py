"""The numbers by which a flip is carried out. The defaults were tuned in simulation, on the paper's half-cylinder."""

from dataclasses import dataclass
from math import radians
from typing import Annotated

from annotated_types import Ge, Gt

Positive = Annotated[float, Gt(0)]
NotNegative = Annotated[float, Ge(0)]
Count = Annotated[int, Ge(0)]

DEGREE = radians(1)


@dataclass(frozen=True)
class FlipTuning:
    """In metres, radians and seconds. The estimator, the tracker and the finisher each take it as `tuning`."""

    # Feeling for the object
    sweep_margin: Positive = 0.02  # how far right of where the object is seen the right finger comes down
    search_distance: Positive = 0.05  # how far left of there it searches
    lower_reach: Positive = 0.016  # how far past a place that is seen to be free the hand may be sent, downwards,
    sweep_reach: Positive = 0.0065  # sideways,
    press_reach: Positive = 0.0028  # and onto the flat face
    hardest_press: Positive = 0.004  # how far below the hand a command may lie
    fast_speed: Positive = 0.1  # of the hand, while the object is still
    gentle_speed: Positive = 0.02  # and while it rocks
    servo_lag: Positive = 0.04  # with the camera's delay, this bounds the hand's speed near the object
    arrived_within: Positive = 0.003  # of a waypoint
    stalled_for: Positive = 1.0  # with no motion, after which the hand is taken to be blocked
    longest_press: Positive = 2.0  # for which the left finger seeks the flat face
    furthest_back: Positive = 0.015  # that the hand may draw back, to lower the object
    steepest_press: Positive = 14 * DEGREE  # past this tilt, the left finger has too little lever
    tipped_back: Positive = 5 * DEGREE  # if so much backward tilt lasts, the right finger is on the flat face
    probe_retries: Count = 3
    longest_wait: Positive = 30.0  # for someone to let go, before giving up

    # Finding the lab's errors
    position_noise: Positive = 0.0003  # the standard deviation of a constraint, with what the model leaves out
    angle_noise: Positive = 0.15 * DEGREE
    timing_error: NotNegative = 0.005  # by which a frame and a reading may disagree
    camera_drift: NotNegative = 0.01  # the share of each motion by which the camera's error may change
    slip: NotNegative = 0.3  # the share of each motion by which an object may slip between both fingers
    touching_within: Positive = 0.003  # a finger that seems this near to an object that follows it, touches it
    knocked_speed: Positive = 0.15  # an object that moves faster has been knocked, and may be in the air
    swings_on_for: NotNegative = 0.13  # after a finger stops, for a half-circle
    advancing_spin: Positive = 0.2  # an object that turns faster is being turned by a finger
    dragged_after: Positive = 1.2  # radii of sliding. A shove of 2 cm causes less.
    impossible_depth: Positive = 0.004  # how far inside a finger or off the table the object may be seen,
    impossible_for: Positive = 0.5  # and for how long, before the calibration begins again
    recalibrations: Count = 2

    # Rolling it
    held_tilt: Positive = 0.1  # with the fingers clear, an object that stays so tilted is in someone's hand
    caught_tilt: Positive = 0.3  # and as they come down, it is caught on one
    ajar: Positive = 0.006  # a gripper that is so much wider than the plan asks must close before it turns the object
    held_up_for: Positive = 0.15  # for which the gripper lags, before it squeezes harder
    harder: Positive = 3.0  # by this factor

    # When it jams
    locked_within: NotNegative = 36 * DEGREE  # of the flat face, fingers that jam have the object in a grasp,
    well_locked_within: NotNegative = 25 * DEGREE  # and from here, in a good one
    locked_for: Positive = 0.25  # for which it is pressed and does not turn, before a grasp is taken as it is,
    jammed_for: Positive = 0.6  # and before the hand backs off from what is no grasp
    locked_drag: Positive = 0.22  # radii for which it may be dragged in a good grasp,
    jammed_drag: Positive = 0.6  # and otherwise
    jam_retries: Count = 1

    # The second quarter turn
    grasp_squeeze: NotNegative = 0.002
    release_angle: Positive = 130 * DEGREE  # for a half-circle, which tips flat past 113°
    lift: NotNegative = 0.004  # keeps the object's lower edge clear of the table
    release_opening: Positive = 0.025
    withdrawal: Positive = 0.07  # the least by which the hand then draws away
    slipped_angle: Positive = 25 * DEGREE  # between the fingers and the flat face, while they should be together
    settling_time: NotNegative = 0.6  # for the object to fall flat, before it is judged
