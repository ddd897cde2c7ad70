"""The examples in ``data/`` travel with the package, so that they work from any folder."""

from pathlib import Path

from aquifer._support.files import check_writable, write_together
from aquifer.base import InputError
from aquifer.config.inputs import Inputs, read_inputs

PACKAGE = Path(__file__).parents[1]


def example_file(name: str) -> Path:
    """Return the experiment file of the example with this name, such as "paper"."""
    # An installed package holds a copy of data/. A checkout has the folder itself.
    folder = PACKAGE / "examples" if (PACKAGE / "examples").is_dir() else PACKAGE.parent / "data"
    files = {path.stem: path for path in sorted(folder.glob("*.toml"))}
    stem = name.lower().removesuffix(".toml").replace("-", "_")
    if stem not in files:
        raise InputError(f"there is no example {name!r}; the examples are {', '.join(files)}")
    return files[stem]


def is_study(file: Path) -> bool:
    return "\n[study]" in file.read_text("utf-8")


def outside_data(file: Path) -> str:
    """Say where the example's field data must be put. Most examples need none, and give ""."""
    if f'"{file.stem}/' not in file.read_text("utf-8") or (file.parent / file.stem).is_dir():
        return ""
    return (
        f"The example {file.stem} needs field data that aquifer does not include. Put them in a "
        f"folder {file.stem}/, as the manual's page on field data describes."
    )


def example_inputs(file: Path, overrides: dict[str, object]) -> Inputs:
    """Read an example. Any field data that it needs are looked for in the working directory."""
    if not (advice := outside_data(file)):
        return read_inputs(file, overrides)
    try:
        return read_inputs(file, overrides, folder=Path())
    except InputError as error:
        if "cannot be read" not in str(error):
            raise
        raise InputError(f"{error}. {advice}") from None


def companions(file: Path) -> list[Path]:
    """Return the other files of the package that an example reads, and those that they read."""
    text = file.read_text("utf-8")
    named = [path for path in sorted(file.parent.iterdir()) if f'"{path.name}' in text]
    named = [path for path in named if path.is_file() and path != file]
    return [
        *named,
        *(each for path in named if path.suffix == ".toml" for each in companions(path)),
    ]


def write_example(name: str, destination: Path | None, overwrite: bool) -> str:
    """Copy an example, with its companions beside it. Return what to tell the user."""
    source = example_file(name)
    destination = destination or Path(source.name)
    copies = {destination.parent / path.name: path.read_bytes() for path in companions(source)}
    # Examples share some files, so one that is there already and is the same is left as it is.
    copies = {p: data for p, data in copies.items() if not (p.is_file() and p.read_bytes() == data)}
    if destination in copies:
        raise InputError(f"the example reads a file called {destination.name}; choose another name")
    copies = {destination: source.read_bytes()} | copies
    check_writable(copies, overwrite=overwrite)
    write_together(copies)
    command = f"aquifer {'study' if is_study(source) else 'run'} {destination}"
    return " ".join(
        filter(
            None, [f"Wrote {', '.join(map(str, copies))}.", outside_data(source), f"Now: {command}"]
        )
    )
