"""What each tool calls the numbers of a lens, and its model.

A dialect maps keys to terms. Keys are compared in lower case and without punctuation, unless they have a capital.
`a|b` is either, `a.b` is b within a, `^a` is a in the enclosing mapping, `#` is the camera's place in its list, and
`*` is any letters.

The terms are fx, fy, cx, cy, skew, width, height and OpenCV's names of coefficients. Some take a whole list:
K (a matrix, or fx, fy, cx, cy), D (the coefficients in OpenCV's order) and size or maybe_size. `model` names the
model, `hint` may name it, and `fisheye` is a flag.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Dialect:
    marks: str  # the keys by which it is known, with spaces between them
    terms: dict[str, str]
    groups: tuple[str, ...] = ()  # mappings whose keys count as the camera's own
    first_pixel: float = 0.0  # where it has the centre of the top left pixel
    numbered_models: tuple[str, ...] = ()
    is_fisheye: bool = False  # though its files do not say so
    is_kinect: bool = False  # its terms are shares of the sensor, and stand for several modes


MATRIX = "cameramatrix|k|intrinsicmatrix|intrinsicsmatrix|mtx|cameraintrinsics|intrinsics|intrinsic|cammatrix|camk"
DISTORTION = (
    "distortioncoefficients|distortioncoeffs|distortioncoeff|distortioncoefs|distortionparameters|distortionparams"
    "|distcoefficients|distcoeffs|distcoeff|distcoefs|distcoef|distortion|dist|d|coeffs"
)
RADIAL = "k1 k2 k3 k4 k5 k6"
SIZE = {
    "imagewidth|width|resolution.width|imagesize.width|^imagewidth|^camera.width": "width",
    "imageheight|height|resolution.height|imagesize.height|^imageheight|^camera.height": "height",
    "resolution|cameraresolution|imagesize|imgsize|imagedimension|imageshape|imgshape": "size",
    "dim|size|^resolution.#|^resolution|^imagesize": "maybe_size",
}
COMMON = {
    **SIZE,
    f"{DISTORTION}|distortion.parameters|distortion.coefficients|dist*coef*|dist*params": "D",
    **{name: name for name in (*RADIAL.split(), "p1", "p2", "s1", "s2", "s3", "s4", "skew")},
    "radialdistortion": RADIAL,
    "tangentialdistortion": "p1 p2",
    "distortionmodel|distortiontype|distortion.type|distortion.model|cameramodel|^distortionmodel": "model",
    "lensmodel|modeltype|cammodel|cameratype|model|type|^camera.type|^model": "hint",
}
FLAG = {"fisheyemodel|fisheye|isfisheye|^fisheyemodel|^fisheye": "fisheye"}
ROS = {"binningx": "binning_x", "binningy": "binning_y", "roi.xoffset": "roi_x", "roi.yoffset": "roi_y"}
ROS |= {"roi.width": "roi_width", "roi.height": "roi_height"}
NAMED = {"fx": "fx", "fy": "fy", "cx|ppx": "cx", "cy|ppy": "cy"}
MATLAB = {"K|IntrinsicMatrix": "K", "FocalLength": "fx fy", "PrincipalPoint": "cx cy", "Skew": "skew"}
MATLAB |= {"ImageSize": "height width", "RadialDistortion": RADIAL, "TangentialDistortion": "p1 p2"}
VINS_GROUPS = ("projectionparameters", "distortionparameters")
GROUPS = ("intrinsics", "intrinsic", "cameramatrix", "distortion", "distortioncoefficients", "distcoeffs", *VINS_GROUPS)

# The first whose marks are all there is used.
DIALECTS = {
    "MATLAB": Dialect("RadialDistortion K|IntrinsicMatrix|FocalLength", MATLAB, first_pixel=1),
    "MATLAB's Kannala-Brandt": Dialect(
        "DistortionCoefficients PrincipalPoint",
        MATLAB | {"DistortionCoefficients": "k1 k2 k3 k4"},
        first_pixel=1,
        is_fisheye=True,
    ),
    "MATLAB's fisheye": Dialect("MappingCoefficients", {"MappingCoefficients": "scaramuzza"}),
    "Bouguet's toolbox": Dialect(
        "fc cc kc", {"fc": "fx fy", "cc": "cx cy", "kc": "D", "alphac": "shear", "nx": "width", "ny": "height"}
    ),
    "Azure Kinect": Dialect(
        "Intrinsics.ModelParameters SensorWidth SensorHeight",
        {
            "Intrinsics.ModelParameters": f"cx cy fx fy {RADIAL} codx cody p2 p1 radius",
            "Intrinsics.ModelType": "model",
            "SensorWidth": "width",
            "SensorHeight": "height",
        },
        first_pixel=0.5,
        is_kinect=True,
    ),
    "RealSense": Dialect(
        "ppx ppy",
        SIZE | NAMED | {"coeffs|distortioncoeffs": "D", "model|distortion|distortionmodel": "model"},
        numbered_models=("none", "modified Brown-Conrady", "inverse Brown-Conrady", "ftheta", "Brown-Conrady", "kb4"),
    ),
    "OpenImuCameraCalibrator, as in UMI": Dialect(
        "intrinsics.principalptx",
        {
            **SIZE,
            **{"focallength": "fx", "aspectratio": "aspect", "principalptx": "cx", "principalpty": "cy"},
            **{f"radialdistortion{n}": f"k{n}" for n in range(1, 5)},
            **{"tangentialdistortion1": "p1", "tangentialdistortion2": "p2", "skew": "skew", "intrinsictype": "model"},
        },
        groups=("intrinsics",),
    ),
    "VINS's fisheye and omnidirectional": Dialect(
        "modeltype u0",
        {**SIZE, "modeltype": "model", "mu": "fx", "mv": "fy", "u0": "cx", "v0": "cy"}
        | {f"k{n + 1}": f"k{n}" for n in range(1, 5)},
        groups=VINS_GROUPS,
    ),
    "VINS's pinhole": Dialect("modeltype projectionparameters.fx", COMMON | NAMED, groups=VINS_GROUPS),
    "PhotonVision before 2023": Dialect(
        "cameraIntrinsics.data cameraExtrinsics.data perViewErrors",
        SIZE | FLAG | {"cameraintrinsics": "K", "cameraextrinsics": "D"},
    ),
    "OpenCV, ROS, Kalibr, Kimera, maplab, Open3D, PhotonVision, NumPy": Dialect(
        MATRIX, COMMON | FLAG | ROS | {MATRIX: "K"}, groups=GROUPS[3:]
    ),
    "Basalt, ORB-SLAM, ZED": Dialect("fx fy", COMMON | FLAG | NAMED, groups=GROUPS),
    "OKVIS": Dialect("focallength principalpoint", COMMON | {"focallength": "fx fy", "principalpoint": "cx cy"}),
}

# Models by the names that tools give them. "pinhole" and "none" leave the kind of distortion open.
OPEN = "pinhole none rectified perspective rectilinear"
MODELS = {
    "pinhole": "plumbbob rationalpolynomial rational radtan radtan8 radialtangential radialtangential8 brownconrady "
    "opencv fullopencv pinholeradtan pinholeradtan8 pinholeradialtangential",
    "fisheye": "fisheye equidistant equi pinholeequi kb4 kannalabrandt kannalabrandt4 kannalabrandt8 opencvfisheye",
}
# These have a pinhole's coefficients, and apply them a little differently.
NEARLY_PINHOLE = {
    "inverse Brown-Conrady": "inversebrownconrady",
    "modified Brown-Conrady": "modifiedbrownconrady",
}
LACKING = {
    "double sphere": "ds doublesphere",
    "extended unified": "eucm extendedunified",
    "unified omnidirectional": "omni omnidirectional mei ucm unified unifiedprojection cata",
    "field of view": "fov ftheta atan",
    "Scaramuzza": "scaramuzza ocam",
    "division": "division divisionundistortion",
    "Kinect's rational 6KT": "rational6kt",
    "spline": "splined splinedstereographic",
}
PREFIXES = r"^(rs2distortion|distortion|calibrationlensdistortionmodel|lensmodel)"

# The Kinect's modes, as the sensor's width after binning, the corner of the crop, and the image's size.
KINECT_DEPTH = [(512, 96, 90, 320, 288), (1024, 192, 180, 640, 576), (512, 0, 0, 512, 512), (1024, 0, 0, 1024, 1024)]
KINECT_COLOUR = [(1280, 720), (1920, 1080), (2560, 1440), (2048, 1536), (3840, 2160), (4096, 3072)]  # cropped centrally
