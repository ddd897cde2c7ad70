"""These checks give reasons to doubt a table of water levels, from its titles and its numbers."""

import re

import numpy as np
from scipy.spatial import KDTree

from aquifer._support.intake.missing import far_from_the_rest
from aquifer._support.intake.titles import bare_name, is_depth
from aquifer.base import Array, Indices
from aquifer.config.readers.surveys.repeats import NEST_DIFFERENCE, WellRows
from aquifer.site.shapes.mending import MENDING_TOLERANCE
from stein_cf.base import listed
from stein_cf.io import Table

# This is how text in another script looks when it is read as Latin.
GARBLED = re.compile("[\xa1-\xff]{4}|\N{REPLACEMENT CHARACTER}")
PLACEHOLDERS = (0, -1, -99, 999)  # These may be real heads, unless they are far from all the rest.
# We do not read these columns, though their user may think so. Each comes with advice.
UNREAD_ERRORS = {
    r"weights?|wt|wgt": "Give a column sd in its place: PEST's weight is 1 / sd",
    r"var|variance": "Give a column sd in its place, with its square root",
    r"err|error|se|stderr|accuracy|precision": "If it is the heads' sd, name it in "
    "observations.columns",
}
UNREAD_FLAGS = {
    r"use|used|(in|ex)cluded?|omit|ignore|active|valid|outlier|flag|qualifier|quality|qa|qc": (
        "Every row was used. To leave one out, start it with # and a space"
    ),
}
# We need this many wells to tell whether the water level rises or falls with the ground.
FEWEST_FOR_A_TREND = 5


def title_doubts(table: Table, has_code_page: bool) -> list[str]:
    """Warn of columns that were not read as their user may expect, and of garbled names."""
    file = table.path.name
    doubts = []
    if is_depth(table.titles.get("head", "")):
        doubts.append(
            f"{table.titles['head']!r} in {file} looks like a depth, but you named it as the head. "
            "If it is a depth, name it as observations.columns.depth, beside a datum."
        )
    suspects = UNREAD_FLAGS if "sd" in table.columns else UNREAD_ERRORS | UNREAD_FLAGS
    for pattern, advice in suspects.items():
        unread = [title for title in table.ignored if re.fullmatch(pattern, bare_name(title))]
        if unread:
            doubts.append(f"The column {unread[0]!r} of {file} is ignored. {advice}.")
    names = table.texts.get("name", [])
    if not has_code_page and (garbled := next(filter(GARBLED.search, names), None)):
        doubts.append(
            f"The name {garbled!r} in {file} looks misread. If so, save the file as UTF-8, "
            'or give its code page in observations.encoding, such as "cp1251".'
        )
    return doubts


def far_heads(table: Table, wells: WellRows) -> list[str]:
    """Warn of a head that may be a slip of the pen, or stand for a missing one."""
    heads = wells.values
    usual = heads[~np.isin(heads, PLACEHOLDERS)]
    is_far = np.isin(heads, far_from_the_rest(heads))
    if len(usual) > 2:
        is_far |= np.abs(heads - np.median(usual)) > 3 * np.ptp(usual) + 0.01 * abs(
            np.median(usual)
        )
    return [
        f"The head of {heads[at]:g} in {table.path.name} ({table.sheet.noun} "
        f"{table.lines[wells.rows[at]]}) is far from the rest. Check {wells.names[at]}; if its "
        "head stands for a missing one, empty the cell."
        for at in np.flatnonzero(is_far)[:1]
    ]


def find_nests(wells: WellRows) -> list[Indices]:
    """Return each group of wells that stand at one place, but whose heads differ."""
    reach = MENDING_TOLERANCE * np.ptp(wells.points, axis=0).max()
    groups = {tuple(sorted(g)) for g in KDTree(wells.points).query_ball_point(wells.points, reach)}
    return [
        np.array(group)
        for group in sorted(groups)
        if np.ptp(wells.values[list(group)]) > NEST_DIFFERENCE * np.ptp(wells.values)
        and len({wells.names[at] for at in group}) == len(group)
    ]


def nest_doubts(wells: WellRows, nests: list[Indices]) -> list[str]:
    texts = [
        f"{' and '.join(wells.names[at] for at in nest)} ({np.ptp(wells.values[nest]):.3g} apart)"
        for nest in nests
    ]
    if not texts:
        return []
    return [
        f"Some wells stand at one place, but their heads differ: {listed(texts, 10)}. Their "
        "screens may be in two aquifers, and the model has one. List those of the other aquifer in "
        "observations.exclude."
    ]


def ground_doubts(table: Table, wells: WellRows, read: Array, ground: Array) -> list[str]:
    """Check what the column that was `read` means, against the elevation of the `ground`.

    The water table lies near the ground or some way below, rises with it, and is smoother than it.
    So depths grow as the ground rises, and are small beside the elevations.
    """
    known = np.isfinite(read + ground)
    points, read, ground = wells.points[known], read[known], ground[known]
    if len(read) < FEWEST_FOR_A_TREND or not (np.ptp(read) and np.ptp(ground)):
        return []
    plane = np.column_stack([np.ones(len(read)), points - points.mean(axis=0)])

    def roughness(heads: Array) -> float:
        return float(np.std(heads - plane @ np.linalg.lstsq(plane, heads)[0]))

    falls = np.corrcoef(read, ground)[0, 1] < -0.7
    size, gap = np.median(np.abs(read)), np.median(np.abs(ground - read))
    if "depth" in table.columns:
        named = f"{table.titles['depth']!r} in {table.path.name}"
        if gap < size / 4 and roughness(read) < 0.7 * roughness(ground - read):
            return [
                f"{named} was taken for a depth, but it lies just under the datum, and is smoother "
                "than the heads that it gives. If it is an elevation, name it as the head."
            ]
        if falls and roughness(ground + read) < roughness(ground - read):
            return [
                f"{named} falls as the ground rises, and depths usually grow. If it is measured "
                "upwards from the datum, change its signs."
            ]
        return []
    is_smoother = roughness(ground - np.abs(read)) < 0.7 * roughness(read)
    is_remote = gap > 10 * size and gap > 3 * np.ptp(ground)
    if (size < gap / 4 and (is_smoother or is_remote)) or (size < gap and falls):
        trend = "falls as the ground rises" if falls else "lies far below the ground"
        return [
            f"{table.titles['head']!r} in {table.path.name} was taken for a head, but it {trend}, "
            "so it may be a depth. If so, name it as observations.columns.depth, beside a datum. "
            "If it is an elevation, name it as observations.columns.head."
        ]
    return []
