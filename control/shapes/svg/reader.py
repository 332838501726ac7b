"""An SVG file's page and real size, and the few things in it that the resolver would read unlike a browser."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import shapely

from ..files import METRES, SET_UNIT, BadShape, Drawing, Options, decode
from .marks import resolve
from .silhouette import Page, silhouette

NAMESPACE = "http://www.w3.org/2000/svg"
LENGTHS = METRES | {"pc": 12 * METRES["pt"], "q": METRES["mm"] / 4}
WINDOW = [0.0, 0.0, 1000.0, 1000.0]  # what percentages refer to, in a drawing that has no page
SAVE_PLAIN = "Save it again as plain SVG."
LEFT_OUT = {"image": "images", "foreignObject": "text", "flowRoot": "text", "marker": "arrowheads and other markers"}
ANIMATIONS = {"animate", "animateMotion", "animateTransform", "set"}
# The resolver passes over these in silence, and each can move or hide a shape.
UNRESOLVED_STYLE = re.compile(
    r"""
    @(?:media|supports|import|layer|container|keyframes)
    | \b(?:var|calc)\(
    | \btransform-box\s*:\s*(?:fill|stroke|content|border)-box
    | \btransform\s*:[^;}]*?(?:(?:translate|scale|rotate)[XYZ3]\w*|matrix3d|\d(?:%|[a-df-z][a-z]*|em))
    | \bclip-path\s*:\s*(?!url)[a-z]+\(
    | (?:^|[;{])\s*(?:d|r|rx|ry|cx|cy|x|y|width|height|rotate|scale|translate)\s*:
    """,
    re.VERBOSE,
)
UNRESOLVED_SELECTOR = re.compile(r"(?::(?!first-child|hover|active|focus)[a-z-]+|[*^$]=|~(?!=))(?=[^{};]*\{)")


def read_svg(data: bytes, options: Options) -> Drawing:
    text = re.sub(r"^\s*<\?xml[^>]*>", "", decode(data))
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise BadShape(f"it is not well-formed XML: {error}. {SAVE_PLAIN}") from None
    if _tag(root) != "svg":
        raise BadShape(f"it is not an SVG drawing. {SAVE_PLAIN}")

    drawing = Drawing([], is_y_down=True)
    try:
        sizes = _sizes(root)
        view_box = _view_box(root)
        stretch = _set_scale(drawing, root, sizes, view_box, text, options)
        # With no viewBox, a drawing's numbers are pixels, and its page is as large as it says.
        if not view_box and len(sizes) == 2:
            view_box = [0, 0, *(size * LENGTHS[unit] / METRES["px"] for size, unit in sizes.values())]
        left, top, width, height = view_box or WINDOW
        page = Page(
            sheet=shapely.box(left, top, left + width, top + height),
            is_given=bool(view_box),
            has_background=any(_is_named_background(element) for element in root.iter()),
            has_pictures=_remove_extras(root, drawing.notes),
            has_hairlines="non-scaling-stroke" in text,
        )
        _check_styles(root)
        if root.tag == "svg":
            root.set("xmlns", NAMESPACE)
        marks = resolve(root, left, top, width, height)
        drawing.loops = [loop * [1, stretch] for loop in silhouette(marks, page, drawing.notes)]
    except BadShape:
        raise
    except (ValueError, ArithmeticError, RecursionError, shapely.GEOSException) as error:
        raise BadShape(f"it cannot be read as SVG: {error}. {SAVE_PLAIN}") from None
    return drawing


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _view_box(root: Element) -> list[float]:
    numbers = [float(number) for number in root.get("viewBox", "").replace(",", " ").split()]
    if numbers and not (len(numbers) == 4 and min(numbers[2:]) > 0 and all(abs(it) < 1e12 for it in numbers)):
        raise ValueError("its viewBox is not four numbers with a size above zero")
    return numbers


def _sizes(root: Element) -> dict[int, tuple[float, str]]:
    """Its width (0) and height (1), each with its unit, as far as they are given and are no percentages."""
    sizes = {}
    for index, name in enumerate(("width", "height")):
        length = re.fullmatch(r"([-+.\de]+?)\s*([a-z]*)", root.get(name, "").strip().lower())
        if length and length[2] in ("", *LENGTHS):
            if not 0 < float(length[1]) < 1e12:
                raise ValueError("its width or height is not above zero")
            sizes[index] = (float(length[1]), length[2] or "px")
    return sizes


def _set_scale(
    drawing: Drawing,
    root: Element,
    sizes: dict[int, tuple[float, str]],
    view_box: list[float],
    text: str,
    options: Options,
) -> float:
    """Notes the metres in one of the drawing's numbers along x. Returns how much longer one along y is."""
    units = [unit for _, unit in sizes.values()]
    is_real = any(unit != "px" for unit in units)
    if options.unit and not (is_real and view_box):
        drawing.set_unit(options.unit)
        return 1.0

    pixel = METRES["px"]
    assumed = ""
    if not is_real and ("Adobe Illustrator" in text or "data-name" in root.attrib):
        pixel = METRES["pt"]
        assumed = "it gives no real size, so it is read at Illustrator's 72 pixels to the inch"
    elif not sizes and not options.size:
        raise BadShape(f"it has no width or height, so its size cannot be told. {SET_UNIT}, or else `size`.")
    elif not is_real and re.search(r'inkscape:version="0\.(4\d|91)', text):
        pixel = 0.0254 / 90
        assumed = "it gives no real size, so it is read at old Inkscape's 90 pixels to the inch"
    elif not (is_real and view_box):
        assumed = "it is drawn in pixels, which are read at 96 to the inch. Set `unit` or `size` if that is wrong"
    if assumed and not options.size:
        drawing.notes.append(assumed)

    lengths = LENGTHS | {"px": pixel}
    scales = [size * lengths[unit] / view_box[2 + k] for k, (size, unit) in sizes.items() if view_box] or [pixel]
    fit = root.get("preserveAspectRatio", "")
    drawing.metres = scales[0] if "none" in fit else max(scales) if "slice" in fit else min(scales)
    if options.unit and options.unit not in units and abs(METRES[options.unit] / drawing.metres - 1) > 0.001:
        raise BadShape(f"it gives its own real size, which `unit` = {options.unit} contradicts. Leave `unit` out.")
    return scales[-1] / drawing.metres if "none" in fit else 1.0


def _is_named_background(element: Element) -> bool:
    """Whether its author has said so, by a name or by making it as large as any page."""
    names = [value for key, value in element.attrib.items() if key in ("id", "class") or key.endswith("}label")]
    is_named = any(re.fullmatch(r"(canvas.?)?(background|bg)\W*\d*", name.lower()) for name in names)
    return is_named or (_tag(element) == "rect" and element.get("width") == element.get("height") == "100%")


def _remove_extras(root: Element, notes: list[str]) -> bool:
    """Removes what has no outline of its own, and what is only an effect. Returns whether there were pictures."""
    for mask in root.iterfind(".//{*}mask"):
        if mask.find(".//{*}image") is not None:
            raise BadShape("a mask in it is made of an image. Release the mask, or clip with a path.")
    removed = set()
    for parent in list(root.iter()):
        for child in list(parent):
            if _tag(child) in LEFT_OUT:
                parent.remove(child)
                removed.add(LEFT_OUT[_tag(child)])
    if root.find(".//{*}filter") is not None:
        ElementTree.SubElement(root, root.tag.removesuffix("svg") + "style").text = "* {filter: none !important}"
        removed.add("shadows and other filters")
    if removed:
        notes.append(f"these are left out: its {', '.join(sorted(removed))}")
    return bool(removed & {"images", "text"})


def _check_styles(root: Element) -> None:
    """Rewrites the styles that have a plainer form, and refuses those that would not be followed."""
    for element in root.iter():
        tag = _tag(element)
        link = next((value for name, value in element.attrib.items() if name.endswith("href")), "#")
        if tag == "use" and not link.startswith("#"):
            raise BadShape(f"it uses a shape from another file, {link[:60]!r}. Copy the shape into this one.")
        if tag in ANIMATIONS:
            raise BadShape(f"it is animated, by <{tag}>, so it has no one outline. Remove the animation.")

        style = ""
        if tag == "style":
            element.text = style = _plain_style(element.text or "")
        elif "style" in element.attrib and element is not root:
            style = _plain_style(element.attrib["style"])
            element.set("style", style)
        for name in ("clip-path", "transform-box"):
            style += f";{name}:{element.get(name, '')}"
        if found := UNRESOLVED_STYLE.search(style) or UNRESOLVED_SELECTOR.search(style):
            form = found[0].strip(";{ \n\t")[:60]
            raise BadShape(f"its styles use `{form}`, which is not followed here. {SAVE_PLAIN}")


def _plain_style(style: str) -> str:
    """With no comments, with the colours for a light page, and with transforms in plain numbers."""
    style = re.sub(r"/\*.*?\*/", "", style, flags=re.DOTALL)
    colour = r"(?:[^(),]|\([^()]*\))+"
    style = re.sub(rf"light-dark\(({colour}),{colour}\)", r"\1", style)
    return re.sub(r"\btransform\s*:[^;}]*", lambda found: re.sub(r"(?<=\d)(px|deg)", "", found[0]), style)
