"""The outline of an SVG file is that of the picture which Chromium paints of it."""

import base64
import io

import numpy as np
import pytest
import shapely
from funnelflow.control.shapes import read_outline
from PIL import Image
from scipy import ndimage

SIDE = 100  # of the page, in mm
PIXELS = 5  # in one of those
PAINT = """
const [source, side, done] = arguments;
const image = new Image();
image.onload = () => {
  const context = Object.assign(document.createElement("canvas"), { width: side, height: side }).getContext("2d");
  context.fillStyle = "white";
  context.fillRect(0, 0, side, side);
  context.drawImage(image, 0, 0, side, side);
  done(context.canvas.toDataURL().split(",")[1]);
};
image.src = `data:image/svg+xml,${encodeURIComponent(source)}`;
"""
L = '<path d="M20 20h60v20h-40v40h-20z"/>'
SQUARE = '<rect x="10" y="10" width="80" height="80" {}/>'.format
STAR = '<path d="M50 10L74 85L10 38H90L26 85z" {}/>'.format
DRAWINGS = {
    "arcs and curves": '<path transform="skewX(12)" d="M15 50A30 20 20 1 0 70 45Q60 10 40 25T20 30S10 40 15 50z"/>',
    "round corners": '<rect x="15" y="25" width="70" height="40" rx="18" ry="9" transform="rotate(20 50 50)"/>',
    "units": '<rect x="0.2in" y="10%" width="15mm" height="40pt"/><circle cx="70%" cy="60" r="1.2em" font-size="14"/>',
    "a path that crosses itself": STAR(""),
    "even and odd": '<path fill-rule="evenodd" d="M10 10h80v80h-80zM30 10h40v50h-40z"/>',
    "windings that cancel": '<path d="M10 10h80v80h-80zM30 10v50h40v-50z"/>',
    "a clear layer": L + '<g opacity="0">' + SQUARE('opacity="1"') + "</g>",
    "clear paint": L + SQUARE('fill-opacity="0"') + SQUARE('fill="transparent"') + SQUARE('fill="#0000"'),
    "a clear gradient": L
    + '<linearGradient id="g"><stop stop-opacity="0"/><stop offset="1" stop-opacity="0"/></linearGradient>'
    + SQUARE('fill="url(#g)"'),
    "a gradient": '<radialGradient id="g"><stop/><stop offset="1" stop-color="red" stop-opacity=".7"/></radialGradient>'
    + STAR('fill="url(#g)"'),
    "selectors": "<style>g > .a, #b rect, [role=guide] {display: none} svg .c {display: inline}</style>"
    + "<g>{}</g><g id='b'>{}</g>{}".format(SQUARE('class="a"'), SQUARE(""), SQUARE('role="guide"'))
    + STAR('class="c" display="none"'),
    "important": "<style>rect {visibility: hidden !important}</style>" + SQUARE('style="visibility:visible"') + L,
    "visible in a hidden group": f'<g visibility="hidden">{SQUARE("")}<g visibility="visible">{L}</g></g>',
    "a clip": f'<clipPath id="c">{L}</clipPath><g clip-path="url(#c)"><circle cx="40" cy="40" r="35"/></g>',
    "a clip of two shapes": f'<clipPath id="c">{L}<path d="M50 30v40h30v-40z"/></clipPath>'
    + SQUARE('clip-path="url(#c)"'),
    "a clip by shares of two": '<clipPath id="c" clipPathUnits="objectBoundingBox" transform="translate(3)">'
    '<path d="M0 0H.9L0 .6z"/><circle cx=".4" cy=".5" r=".3"/></clipPath>' + SQUARE('clip-path="url(#c)"'),
    "a clipped clip": '<clipPath id="d"><circle cx="40" cy="40" r="35"/></clipPath>'
    + f'<clipPath id="c" clip-path="url(#d)">{L}</clipPath>'
    + SQUARE('clip-path="url(#c)"'),
    "a clip by shares": '<clipPath id="c" clipPathUnits="objectBoundingBox"><path d="M0 0H1L0 .6z"/></clipPath>'
    + SQUARE('clip-path="url(#c)"'),
    "a mask": f'<mask id="m"><g fill="white">{STAR("")}</g><circle cx="50" cy="15" r="15"/></mask>'
    + SQUARE('mask="url(#m)"'),
    "symbols": '<symbol id="s" viewBox="0 0 10 10"><circle cx="3" cy="5" r="5"/></symbol>'
    '<use href="#s" x="20" y="20" width="50" height="50"/><use href="#s" x="50" y="30" width="40" height="20"/>',
    "a viewport that cuts": '<svg x="20" y="20" width="60" height="30" viewBox="0 0 8 8" '
    'preserveAspectRatio="xMinYMax slice"><circle cx="4" cy="4" r="4"/></svg>',
    "an origin": f'<g transform="rotate(30) scale(.8)" transform-origin="center">{L}</g>',
    "a styled transform": f'<g style="transform: translate(5px) rotate(30deg); transform-origin: 40% 50px">{L}</g>',
    "a switch": f'<switch><g requiredExtensions="none:such">{SQUARE("")}</g>{L}</switch>',
    "white rubs out": SQUARE('fill="teal"') + '<circle cx="85" cy="50" r="25" fill="white"/>',
    "a white backdrop": '<rect width="100" height="100" fill="white"/>' + SQUARE('fill="white"') + L,
    "a broad line": '<path d="M25 25v45h50" fill="none" stroke="red" stroke-width="16" stroke-linecap="round"/>',
    "a wide pen": '<path transform="scale(2 1)" d="M10 20l25 10l-20 45" fill="none" stroke="red" stroke-width="9"/>',
    "something off the page": L + '<circle cx="150" cy="50" r="20"/>',
    "a label": L + '<text x="22" y="34" font-size="9" fill="red">part 7</text>',
}


@pytest.mark.parametrize("name", DRAWINGS)
def test_the_outline_is_what_chromium_shows(page, tmp_path, name):
    size = f'width="{SIDE}mm" height="{SIDE}mm" viewBox="0 0 {SIDE} {SIDE}"'
    source = f'<svg xmlns="http://www.w3.org/2000/svg" {size}>{DRAWINGS[name]}</svg>'
    (tmp_path / "drawing.svg").write_text(source)
    outline = shapely.Polygon(read_outline(tmp_path / "drawing.svg") * [1000 * PIXELS, -1000 * PIXELS])

    picture = base64.b64decode(page.driver.execute_async_script(PAINT, source, SIDE * PIXELS))
    is_inked = np.asarray(Image.open(io.BytesIO(picture)).convert("RGB")).min(axis=2) < 160
    shown = ndimage.binary_fill_holes(is_inked)
    y, x = np.indices(shown.shape) + 0.5
    differs = shown != shapely.contains_xy(outline, x, y)
    assert shown.mean() > 0.05
    assert shapely.distance(outline.exterior, shapely.points(x[differs], y[differs])).max(initial=0) < 1
