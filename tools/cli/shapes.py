"""shape: what is understood of a shape file. The controller's libraries load only when it runs."""

from pathlib import Path
from typing import IO, Annotated, Any

import typer

from ...runtime.problems import BadInput
from .output import Force, Json, conclude, new_file, say, table

PICTURES = ("png", "svg", "pdf")


def shape(
    file: Annotated[Path, typer.Argument(help="A CSV, SVG, STL or OBJ file.")],
    unit: Annotated[str | None, typer.Option(help="Of the file's numbers: m, cm, mm, in, pt or px.")] = None,
    axis: Annotated[str | None, typer.Option(help="Along which a mesh is seen: x, y or z.")] = None,
    size: Annotated[float | None, typer.Option(help="Scale it, so that its longer side has this many metres.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Draw it in FILE.png, .svg or .pdf.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Show the size, area, unit and axis with which a shape file is read."""
    import shapely

    from ...control.shapes.files import BadShape, Options
    from ...control.shapes.reading import read_shape

    picture = output.suffix.lower().removeprefix(".") if output else ""
    if output and picture not in PICTURES:
        raise BadInput(output, "its name must end in .png, .svg or .pdf")
    if output and output.resolve() == file.resolve():
        raise BadInput(output, "this is the shape file itself. Choose another name.")
    try:
        found = read_shape(file, Options(unit, axis, size))
    except BadShape as error:
        raise BadInput(None, str(error).replace("--set ", "--")) from None

    polygon = shapely.Polygon(found.outline)
    left, bottom, right, top = polygon.bounds
    answer = {
        "width": right - left,
        "height": top - bottom,
        "area": polygon.area,
        "centroid": [polygon.centroid.x, polygon.centroid.y],
        "unit": found.unit,
        "axis": found.axis,
        "thickness": found.thickness,
        "notes": found.notes,
        "warnings": found.warnings,
        "outline": found.outline,
    }
    if output:
        with new_file(output, force) as target:
            _draw(answer, file.name, target, picture)
    for warning in found.warnings:
        say(f"warning: {warning}")
    conclude(as_json, answer, _describe(answer))


def _size(answer: dict[str, Any]) -> str:
    return f"{1000 * answer['width']:.4g} × {1000 * answer['height']:.4g} mm"


def _describe(answer: dict[str, Any]) -> str:
    x, y = (round(1000 * it, 2) + 0.0 for it in answer["centroid"])
    rows = [
        ("area", f"{1e6 * answer['area']:.6g} mm², with {len(answer['outline'])} corners"),
        ("centroid", f"({x:g}, {y:g}) mm from the file's origin"),
        ("unit", answer["unit"]),
    ]
    if answer["axis"]:
        rows.append(("axis", f"{answer['axis']}, along which it is {1000 * answer['thickness']:.4g} mm thick"))
    rows += [("note", note) for note in answer["notes"]]
    return table(("size", _size(answer)), rows)


def _draw(answer: dict[str, Any], name: str, file: IO[bytes], picture: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    axes = figure.subplots()
    axes.fill(*(1000 * answer["outline"].T), facecolor="#cfe0f3", edgecolor="#1f4e79", zorder=2)
    axes.plot(*(1000 * it for it in answer["centroid"]), "+", color="#1f4e79", markersize=10, label="centroid")
    axes.set(aspect="equal", xlabel="x (mm)", ylabel="y (mm)")
    axes.set_title(f"{name}: {_size(answer)}", parse_math=False)
    axes.grid(color="#e5e5e5")
    figure.legend(loc="outside lower center", frameon=False)
    figure.savefig(file, format=picture)
