"""This makes the page for the answer to a question about a run."""

from importlib.metadata import version

from aquifer.decisions.answer import Answer
from aquifer.decisions.safe_yield import SafeYield
from aquifer.decisions.sobol import SobolIndices
from aquifer.decisions.worth import DataWorth
from aquifer.report.answers import account_of
from aquifer.report.html import embed, render
from aquifer.report.pictures import decisions, maps
from aquifer.report.pictures.drawing import LARGE, map_size
from aquifer.report.pictures.style import offscreen


def answer_page(answer: Answer) -> str:
    brief, tables = account_of(answer)
    pictures = []
    if isinstance(answer, SafeYield):
        pictures.append(decisions.risk(answer, ax=offscreen(decisions.CURVE_SIZE)))
    if isinstance(answer, SobolIndices):
        pictures.append(decisions.indices(answer, ax=offscreen(decisions.bars_size(answer))))
    if isinstance(answer, DataWorth):
        assert answer.site is not None
        pictures.append(decisions.worth(answer, ax=offscreen(map_size(answer.site, LARGE))))
    elif answer.maps is not None:
        for name in map(str, answer.maps):
            if not name.endswith(("_lower", "_upper", "_stderr", "head_sd")):
                pictures.append(maps.field(answer, name, ax=offscreen(map_size(answer.maps))))
    return render(
        "answer.html",
        title=brief.title,
        brief=brief,
        summary={"warnings": answer.warnings},
        tables=tables,
        pictures={ax.get_title() or ax.get_xlabel(): embed(ax) for ax in pictures},
        version=version("aquifer-uq"),
    )
