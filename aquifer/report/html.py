"""This fills in a page. Text is escaped, and figures are embedded."""

import base64
import io
import warnings
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

DPI = 140
# These margins, in inches, leave room for an axis's labels, a colour bar, or a title.
LABELS, COLOUR_BAR, EDGE = 0.6, 0.9, 0.25


def render(template: str, **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader("aquifer.report"), autoescape=True, undefined=StrictUndefined
    )
    return environment.get_template(template).render(**values)


def embed(picture: Figure | Axes) -> str:
    """Encode a figure as an image's source.

    A name that the font cannot draw is still in the tables.
    """
    figure = picture.figure
    assert isinstance(figure, Figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        # This crops as bbox_inches="tight" would, but without its trial drawing.
        FigureCanvasAgg(figure)
        figure.set_dpi(DPI)
        engine = figure.get_layout_engine()
        figure.set_layout_engine(None)
        if isinstance(picture, Axes) and len(figure.axes) == 1 and not figure.legends:
            _leave_margins(picture, figure)
        elif engine:
            engine.execute(figure)
        box = figure.get_tightbbox().padded(0.1)
        drawn = io.BytesIO()
        figure.savefig(drawn, format="tiff", dpi=DPI, bbox_inches=box)  # It is not compressed.
    buffer = io.BytesIO()
    _with_palette(Image.open(drawn)).save(buffer, "png")
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _with_palette(image: Image.Image) -> Image.Image:
    """Reduce an image to 256 colours. It looks the same, and takes a third of the room."""
    image = image.convert("RGB").quantize(method=Image.Quantize.FASTOCTREE)
    # Averaging leaves the background a shade under white, which would show on a white page.
    colours = np.reshape(image.getpalette() or [], (-1, 3))
    colours[colours.min(axis=1) > 250] = 255
    image.putpalette(colours.ravel().tolist())
    return image


def _leave_margins(ax: Axes, figure: Figure) -> None:
    """Place a figure's only axes. A layout engine would take as long as the drawing does.

    The margins need only be about right, since the image is then cropped or padded to fit.
    """
    width, height = figure.get_size_inches()
    right = COLOUR_BAR if ax.child_axes else EDGE
    ax.set_position(
        (
            LABELS / width,
            LABELS / height,
            1 - (LABELS + right) / width,
            1 - (LABELS + EDGE) / height,
        )
    )
