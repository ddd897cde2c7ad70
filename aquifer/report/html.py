"""Filling in a page. Text is escaped, and figures are embedded."""

import base64
import io
import warnings
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def render(template: str, **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader("aquifer.report"), autoescape=True, undefined=StrictUndefined
    )
    return environment.get_template(template).render(**values)


def embed(picture: Figure | Axes) -> str:
    """As an image's source. A name in a script that the font lacks is still in the tables."""
    buffer = io.BytesIO()
    figure = picture.figure
    assert isinstance(figure, Figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(buffer, format="png", dpi=140, bbox_inches="tight")
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
