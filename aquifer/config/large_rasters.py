"""A run hashes its files, copies them into its checkpoint, and may send them to other machines.

A national raster is too large for that. So the part over the site is cut out first, and stands for
it.
"""

from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any

from aquifer._support.files import sha256
from aquifer.config.readers.observations import read_survey
from aquifer.config.readers.rasters.files import CUT_SUFFIX, is_large, is_raster
from aquifer.config.readers.rasters.properties import cut_for
from aquifer.config.readers.reading import Reading
from aquifer.config.schema.experiment import Settings
from aquifer.config.schema.varying import PropertySection
from aquifer.config.settings import VARYING_KEYS, with_key
from aquifer.config.site import new_reading, read_domain
from aquifer.site.domain import Domain


def with_rasters_cut(settings: Settings) -> tuple[Settings, dict[str, bytes]]:
    """Return the settings with a small file in place of each large raster, and those files."""
    files: dict[str, bytes] = {}

    @cache
    def site_and_reading() -> tuple[Domain, Reading]:
        reading, data = new_reading(settings), settings.observations
        survey = read_survey(data) if data.file else None
        return Domain(read_domain(settings.domain, reading, survey)), reading

    def cut(section: PropertySection, quantity: str) -> str | None:
        path = Path(section.file or "")
        if not (is_raster(str(path)) and is_large(path)):
            return section.file
        site, reading = site_and_reading()
        contents = cut_for(section, quantity, site, reading, in_place=True).as_bytes()
        name = f"{path}-{sha256(contents)[:12]}{CUT_SUFFIX}"
        files[name] = contents
        return name

    def cut_zones(given: Any) -> Any:
        if isinstance(given, list):
            return [cut_zones(each) if isinstance(each, str) else each for each in given]
        return cut(PropertySection(file=given), "zones") if given and is_raster(given) else given

    changes = {"field.zones": cut_zones(settings.field.zones)}
    for key in VARYING_KEYS:
        given, quantity = attrgetter(key)(settings), key.rpartition(".")[2]
        if isinstance(given, str):
            changes[key] = cut(PropertySection(file=given), quantity)
        elif isinstance(given, PropertySection):
            parts = {"file": cut(given, quantity), "zones": cut_zones(given.zones)}
            changes[key] = given.model_copy(update={k: v for k, v in parts.items() if v})
    for key, value in changes.items():
        if value != attrgetter(key)(settings):
            settings = with_key(settings, key, value)
    return settings, files
