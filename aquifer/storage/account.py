"""An account says how a file was read. ``summary.json`` stores it, and this puts it into words."""

from typing import Any

from stein_cf.base import listed
from stein_cf.io import Table

# At most this many lines are stored for one reason. The count always includes them all.
MOST_LISTED = 100


def account_of(table: Table) -> dict[str, Any]:
    skipped = {
        reason: {"count": len(lines), "lines": sorted(lines)[:MOST_LISTED]}
        for reason, lines in sorted(table.skipped.items(), key=lambda item: min(item[1]))
    }
    return {
        "file": table.path.name,
        "sheet": table.sheet.name or None,
        "noun": table.sheet.noun,
        "rows": len(table.lines) + sum(map(len, table.skipped.values())),
        "used": len(table.lines),
        "skipped": skipped,
        "columns": {
            key: title for key, title in table.titles.items() if title not in table.ignored
        },
        "ignored": table.ignored[:MOST_LISTED],
    }


def account_text(account: dict[str, Any]) -> str:
    """Put an account into words, such as "wells.csv: used 7 of 8 rows", and name the columns."""
    noun = account["noun"]
    sheet = f" ({account['sheet']})" if account["sheet"] else ""
    plural = "rows" if noun == "line" else f"{noun}s"
    text = f"{account['file']}{sheet}: used {account['used']} of {account['rows']} {plural}"
    for reason, each in account["skipped"].items():
        lines = ", ".join(map(str, each["lines"][:4])) + (", ..." if each["count"] > 4 else "")
        text += f"; skipped {each['count']} ({reason}: {noun} {lines})"
    columns = [k if k == title else f"{k} = {title!r}" for k, title in account["columns"].items()]
    if columns:
        text += f". Columns: {', '.join(columns)}"
    if account["ignored"]:
        text += f"; ignored {listed([repr(title[:40]) for title in account['ignored']])}"
    return f"{text}."
