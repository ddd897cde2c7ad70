"""This fills in a page. Text is escaped, and figures are embedded."""

import base64
import io
import warnings
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

DPI = 140


def render(template: str, **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader("aquifer.report"), autoescape=True, undefined=StrictUndefined
    )
    return environment.get_template(template).render(**values)


def embed(picture: Figure | Axes) -> str:
    """Encode a figure as an image's source.

    A name that the font cannot draw is still in the tables.
    """
    buffer = io.BytesIO()
    figure = picture.figure
    assert isinstance(figure, Figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        # This crops as bbox_inches="tight" would, but without its trial drawing.
        FigureCanvasAgg(figure)
        figure.set_dpi(DPI)
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        box = figure.get_tightbbox().padded(0.1)
        figure.savefig(buffer, format="png", dpi=DPI, bbox_inches=box)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
