"""A tag on paper, at true size. It is a PDF, since an image's size in print is the viewer's guess."""

import numpy as np
from funnelflow.actors.vision.tags import draw_tag

POINTS = 72 / 25.4  # in a millimetre
A4 = (210.0, 297.0)
BORDER, CAPTION, RULER = 12.0, 30.0, 100.0  # millimetres


def tag_pdf(dictionary: str, tag_id: int, size: float) -> bytes:
    """On A4, or on a page as large as the tag needs. A grey line to cut along keeps its white margin."""
    card, cells = draw_tag(dictionary, tag_id, 1)
    cell = 1000 * size / cells
    side = cell * len(card)
    width, height = max(A4[0], side + 2 * BORDER), max(A4[1], side + 2 * BORDER + CAPTION)
    left, bottom = (width - side) / 2, (height - side + CAPTION) / 2
    ruler = (width - RULER) / 2
    caption = f"{dictionary}, id {tag_id}, top side up. The black square is {1000 * size:g} mm."
    drawing = [
        f"{POINTS:.6f} 0 0 {POINTS:.6f} 0 0 cm",
        *(
            f"{left + column * cell:.4f} {bottom + side - (row + 1) * cell:.4f} {cell:.4f} {cell:.4f} re"
            for row, column in np.argwhere(card == 0)
        ),
        "f",  # one fill for all cells, so that no seams show between them
        f"0.7 G 0.1 w {left:.4f} {bottom:.4f} {side:.4f} {side:.4f} re S",
        f"0 G 0.5 w {ruler:.4f} {bottom - 20:.4f} m {ruler + RULER:.4f} {bottom - 20:.4f} l S",
        f"BT /F 3 Tf {ruler:.4f} {bottom - 10:.4f} Td ({caption}) Tj",
        f"0 -6 Td (Print at 100%. This line must measure {RULER:g} mm.) Tj ET",
    ]
    return _document("\n".join(drawing), width * POINTS, height * POINTS)


def _document(drawing: str, width: float, height: float) -> bytes:
    objects = [
        "<< /Type /Catalog /Pages 2 0 R /ViewerPreferences << /PrintScaling /None >> >>",
        "<< /Type /Pages /Kids [3 0 R] /Count 1 >>",
        f"<< /Type /Page /Parent 2 0 R /MediaBox [0 0 {width:.3f} {height:.3f}] /Contents 4 0 R "
        "/Resources << /Font << /F << /Type /Font /Subtype /Type1 /BaseFont /Helvetica >> >> >> >>",
        f"<< /Length {len(drawing)} >>\nstream\n{drawing}\nendstream",
    ]
    text, table = "%PDF-1.6\n", f"xref\n0 {len(objects) + 1}\n0000000000 65535 f \n"
    for number, body in enumerate(objects, 1):
        table += f"{len(text):010} 00000 n \n"
        text += f"{number} 0 obj\n{body}\nendobj\n"
    trailer = f"trailer\n<< /Size {len(objects) + 1} /Root 1 0 R >>\nstartxref\n{len(text)}\n%%EOF\n"
    return (text + table + trailer).encode("ascii")
