"""A run shows and saves its estimates of theta first, before it predicts or weighs the evidence."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from aquifer._support.lazy import xr
from aquifer.base import Array
from aquifer.storage.formats import ONLY_ESTIMATES, POSTERIOR, SUMMARY
from aquifer.storage.groups import Variables, as_datasets, plain_netcdf_bytes
from aquifer.storage.result import Result, summary_text, texts_of


class FirstResult(Result):
    """This result has the estimates and the draws. Its `data` are only built if they are used.

    Its files are in the usual format, so `load_result` reads them as it does any others.
    """

    def __init__(
        self, summary: dict[str, Any], groups: dict[str, Variables], inputs: dict[str, str]
    ) -> None:
        self.summary = summary | {ONLY_ESTIMATES: True}
        self._groups = groups
        self._attributes = {"format_version": summary["format_version"], **inputs}

    @cached_property
    def data(self) -> xr.DataTree:  # type: ignore[override]
        root = xr.Dataset(attrs=self._attributes)
        return xr.DataTree.from_dict({"/": root, **as_datasets(self._groups)})

    @property
    def draws(self) -> Array:
        return self._groups["posterior"]["theta"][1]

    @property
    def _has_scores(self) -> bool:
        return "score" in self._groups["sample_stats"]

    def files(self) -> dict[str, bytes]:
        """Return what `result_files` would."""
        summary = summary_text(self.summary)
        texts = {SUMMARY: summary} | texts_of(self.summary, self._groups, self._attributes)
        draws = plain_netcdf_bytes(self._groups, self._attributes | {"summary": summary})
        return {name: text.encode() for name, text in texts.items()} | {POSTERIOR: draws}
