"""An arm, from the user's MJCF or URDF: the chain of links from the world to the flange. Its meshes are never read."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from math import degrees, inf, pi, radians
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from funnelflow.actors.sim.physics import mujoco
from funnelflow.documents import Where, read_text, unknown
from funnelflow.runtime import BadInput

FLANGE = "flange"  # the name of its site in a chain
USUAL_SPEED = pi  # rad/s, for a joint whose file gives none. An MJCF has no place for one.
SLIDE_PER_DEGREE = 0.002  # metres that count as one degree, in the margins of a joint that slides
PREFIX = "arm_"  # of its names in a stand-in, where they could clash with the scene's
ARMATURE = 5e-5  # s²: a simulated motor's inertia over its stiffness. With less, contacts are solved badly.
LEAST_MASS = 1e-3  # kg, for a link whose mass would have come from its mesh
LEAST_INERTIA = 1e-7  # kg m², likewise


@dataclass(frozen=True, eq=False)
class ArmModel:
    """Each array has one number for each joint, from the base to the flange."""

    chain: Any  # an MjModel that holds nothing but those links, their joints and the flange's site
    speeds: np.ndarray  # the rated ones
    torques: np.ndarray  # the rated ones, or infinity
    home: np.ndarray | None = None  # the file's keyframe of that name

    @cached_property
    def names(self) -> list[str]:
        return [self.chain.joint(k).name for k in range(self.chain.njnt)]

    @cached_property
    def is_hinge(self) -> np.ndarray:
        return self.chain.jnt_type == mujoco.mjtJoint.mjJNT_HINGE

    @cached_property
    def degree(self) -> np.ndarray:
        """One degree, in each joint's own unit."""
        return np.where(self.is_hinge, radians(1), SLIDE_PER_DEGREE)

    @cached_property
    def ranges(self) -> np.ndarray:
        """A row of each joint's lowest position, and one of its highest."""
        return np.where(self.chain.jnt_limited, self.chain.jnt_range.T, [[-inf], [inf]])

    @cached_property
    def levers(self) -> np.ndarray:
        """The length of the links between each joint and the flange."""
        lengths = np.linalg.norm(np.vstack([self.chain.body_pos, self.chain.site_pos]), axis=1)
        return np.array([lengths[body + 1 :].sum() for body in self.chain.jnt_bodyid])

    def show(self, joint: int, position: float) -> str:
        return f"{degrees(position):.1f}°" if self.is_hinge[joint] else f"{1000 * position:.1f} mm"


def read_model(path: Path, flange: str) -> ArmModel:
    """`flange` names a site or a link. Raises BadInput."""
    root = _parse(path)
    try:
        if root.tag == "robot":
            spec = mujoco.MjSpec.from_string(_without_shapes(root, path))
        elif root.find(".//include") is not None or root.find("asset/model") is not None:
            spec = mujoco.MjSpec.from_file(os.fspath(path))  # which finds those other files
        else:
            spec = mujoco.MjSpec.from_string(ElementTree.tostring(root, encoding="unicode"))
        limits = {joint.get("name"): joint.find("limit") for joint in root.findall("joint")}
        model = from_spec(spec, flange, {name: _speed(limit) for name, limit in limits.items()})
    except ValueError as error:
        raise BadInput(path, " ".join(str(error).split())) from None
    for joint in root.findall("joint[mimic]"):
        if joint.get("name") in model.names:
            raise BadInput(path, f"the joint {joint.get('name')!r} mimics another, and such arms are not supported")
    return model


def from_spec(spec: Any, flange: str, speeds: dict[Any, float]) -> ArmModel:
    """`speeds` are by the joints' names. It changes `spec`, and raises ValueError."""
    _drop_assets(spec)
    whole = spec.compile()
    bare = mujoco.MjSpec()
    bare.compiler.degree = False
    joints = _copy_chain(whole, flange, bare.worldbody)[1]
    if len(joints) < 2:
        raise ValueError(f"{len(joints)} joints lie between the base and {flange!r}. Name the far end of the arm.")
    chain = bare.compile()
    rated = np.array([speeds.get(whole.joint(joint).name, USUAL_SPEED) for joint in joints])
    torques = np.array([_rated_torque(whole, joint) for joint in joints])
    home = None
    with suppress(KeyError):
        home = whole.key("home").qpos[whole.jnt_qposadr[joints]]
    return ArmModel(chain, rated, torques, home)


def add_arm(spec: Any, base: Any, model: ArmModel, stiffnesses: np.ndarray, lag: float) -> Any:
    """Put the arm on the body `base` of an MjSpec, with a position servo on each joint. Returns the flange's site."""
    flange, _ = _copy_chain(model.chain, FLANGE, base, PREFIX)
    for name, stiffness in zip(model.names, stiffnesses, strict=True):
        spec.joint(PREFIX + name).armature = ARMATURE * stiffness
        motor = spec.add_actuator(target=PREFIX + name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
        motor.set_to_position(kp=stiffness, kv=stiffness * lag)
    return flange


def _copy_chain(source: Any, flange: str, parent: Any, prefix: str = "") -> tuple[Any, list[int]]:
    """Hang the links of the MjModel `source`, as far as its flange, on `parent`, which is a body of an MjSpec.

    Returns the flange's new site, and the joints' ids in `source`. `prefix` goes before each new name.
    """
    last, position, orientation = _find_flange(source, flange)
    bodies = [last]
    while bodies[0]:
        bodies.insert(0, int(source.body_parentid[bodies[0]]))
    joints: list[int] = []
    for body in map(source.body, bodies[1:]):
        parent = parent.add_body(pos=body.pos, quat=body.quat, gravcomp=1, explicitinertial=True)
        parent.mass = body.mass[0]
        parent.inertia = body.inertia
        parent.ipos = body.ipos
        parent.iquat = body.iquat
        for joint in np.flatnonzero(source.jnt_bodyid == body.id).tolist():
            joints.append(joint)
            _copy_joint(source.joint(joint), parent, prefix + (source.joint(joint).name or str(len(joints))))
    return parent.add_site(name=prefix + FLANGE, pos=position, quat=orientation), joints


def _copy_joint(joint: Any, body: Any, name: str) -> None:
    kind = mujoco.mjtJoint(joint.type[0])
    if kind not in (mujoco.mjtJoint.mjJNT_HINGE, mujoco.mjtJoint.mjJNT_SLIDE):
        raise ValueError(f"the joint {name!r} is free or a ball. The base must be fixed, and each joint turn or slide.")
    span = joint.range if joint.limited[0] else [0, 0]
    body.add_joint(name=name, type=kind, pos=joint.pos, axis=joint.axis, range=span, ref=joint.qpos0[0])


def _find_flange(model: Any, name: str) -> tuple[int, Any, Any]:
    """The body that it is on, and its position and orientation there."""
    sites = [model.site(k).name for k in range(model.nsite)]
    links = [model.body(k).name for k in range(1, model.nbody)]
    if name and name in sites:
        site = model.site(name)
        return int(site.bodyid[0]), site.pos, site.quat
    if name and name in links:
        return model.body(name).id, [0, 0, 0], [1, 0, 0, 0]
    raise ValueError(f"for the flange, {unknown('site or link', name, list(filter(None, sites + links)))}")


def _rated_torque(model: Any, joint: int) -> float:
    if model.jnt_actfrclimited[joint]:
        return float(model.jnt_actfrcrange[joint, 1])
    for motor in map(model.actuator, range(model.nu)):
        if motor.trntype[0] == mujoco.mjtTrn.mjTRN_JOINT and motor.trnid[0] == joint and motor.forcelimited[0]:
            return float(abs(motor.forcerange[1] * motor.gear[0]))
    return inf


def _speed(limit: ElementTree.Element | None) -> float:
    """Exporters write 0 where they do not know."""
    given = 0.0 if limit is None else float(limit.get("velocity", 0))
    return given if 0 < given < inf else USUAL_SPEED


def _parse(path: Path) -> ElementTree.Element:
    text = re.sub(r"^\s*<\?xml.*?\?>", lambda found: "\n" * found[0].count("\n"), read_text(path))
    if re.search(r"<xacro:|=\"[^\"]*\$[{(]", re.sub(r"(?s)<!--.*?-->|filename=\"[^\"]*\"", "", text)):
        raise BadInput(path, f"this is a xacro. Expand it first: xacro {path.name} > arm.urdf")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        cause = str(error).rpartition(": line")[0]
        raise BadInput(Where(path, error.position[0]), f"this is not XML: {cause}. Give an MJCF or a URDF.") from None
    if root.tag not in ("robot", "mujoco"):
        raise BadInput(path, f"it begins with <{root.tag}>. Give an MJCF (<mujoco>) or a URDF (<robot>).")
    return root


def _without_shapes(robot: ElementTree.Element, path: Path) -> str:
    """A URDF of only its links' masses and its joints."""
    bare = ElementTree.Element("robot", name=path.stem)
    for link in robot.findall("link"):
        ElementTree.SubElement(bare, "link", link.attrib).extend(link.findall("inertial"))
    bare.extend(robot.findall("joint"))
    return ElementTree.tostring(bare, encoding="unicode")


def _drop_assets(spec: Any) -> None:
    """Take out whatever lies in another file, and whatever may refer to that."""
    shapes = [geom for geom in spec.geoms if geom.meshname or geom.hfieldname]
    for element in [*spec.pairs, *spec.sensors, *shapes, *spec.skins, *spec.meshes, *spec.hfields, *spec.textures]:
        spec.delete(element)
    for material in spec.materials:
        material.textures = [""] * len(material.textures)
    spec.compiler.fusestatic = False  # the flange may be a link with no joint
    spec.compiler.balanceinertia = True
    spec.compiler.boundmass = LEAST_MASS
    spec.compiler.boundinertia = LEAST_INERTIA
