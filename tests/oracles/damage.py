"""Tables with random damage, and a count of their rows that owes nothing to the reader."""

import re

from aquifer import InputError
from aquifer.config.readers.observations import observations_of, read_survey
from aquifer.config.readers.reading import Reading
from aquifer.config.schema.data import ObservationsSection

HEADERS = (
    ["well", "x", "y", "head", "note"],
    ["x", "y", "head"],
    ["x", "y", "head (m)", "sd (cm)"],
)
JUNK = (
    *'""\',;\t| \n\n\r#%.-=\0\ufeff\xa0\xe9',
    *("# ", "//", "NA", "#REF!", "#N/A", "-9999", "1e999", "1,234", "(m)", "head", "\n\n", '"a b"'),
)


def damaged_table(rng):
    header = HEADERS[rng.integers(len(HEADERS))]
    rows = [header]
    for number in range(rng.integers(1, 12)):
        words = {"well": f"W{number}", "note": "ok"}
        rows.append([words.get(name) or f"{rng.uniform(0.01, 1):.2f}" for name in header])
    separator = ",;\t|"[rng.integers(4)]
    text = "".join(separator.join(row) + "\n" for row in rows)
    for _ in range(rng.integers(1, 5)):
        starts = [0, *(found.end() for found in re.finditer(r"[,;\t|\n]", text))]
        at = rng.choice(starts) if rng.random() < 0.7 else rng.integers(len(text) + 1)
        lines = text.splitlines(keepends=True) or [""]
        match rng.integers(6):
            case 0:
                text = text[:at] + text[at + rng.integers(1, 8) :]
            case 1:
                lines.insert(rng.integers(len(lines)), lines[rng.integers(len(lines))])
                text = "".join(lines)
            case _:
                text = text[:at] + JUNK[rng.integers(len(JUNK))] + text[at:]
    return text


def check_account(path, text):
    """Whether the table was read. If so, its account must have every line with three numbers.

    The other lines may be blank, or be the rest of a remark in quotes. Each is listed at most once.
    """
    path.write_bytes(text.encode())
    reading = Reading()
    try:
        survey = read_survey(ObservationsSection(file=str(path)))
        found = observations_of(survey, reading, None)
    except InputError:
        return False
    (account,) = reading.accounts
    skipped = [line for each in account["skipped"].values() for line in each["lines"]]
    listed = sorted([*survey.table.lines, *skipped])
    assert len(found.heads) == account["used"], text
    assert account["used"] + len(skipped) == account["rows"] == len(set(listed)), text
    lines = dict(enumerate(re.split(r"\r\n|\r|\n", text), start=1))
    if '"' not in text:
        given = [n for n, line in lines.items() if re.search(r"\w", line)]
        assert len(set(given) - set(listed)) == 1, text  # The header.
    with_data = {n for n, line in lines.items() if len(re.findall(r"\d\.\d\d", line)) >= 3}
    starts = {n - 1 for n in with_data if '"' in lines[n]}  # Its first cell may have begun above.
    lost = [n for n in with_data if n not in listed and n - 1 not in starts]
    assert len(lost) <= 1 and all("head" in lines[n] for n in lost), text  # Joined to the header.
    return True
