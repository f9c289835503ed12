"""The example scenarios that ship with the package."""

import os
from pathlib import Path

from netsim.errors import InputError, suggest

# A wheel holds them inside the package; a checkout keeps them at its top.
_PACKAGED = Path(__file__).parent / "examples"
EXAMPLES = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[2] / "scenarios"


def example_names() -> list[str]:
    """Return the names of the bundled scenarios, in alphabetical order."""
    return sorted(path.stem for path in EXAMPLES.glob("*.toml"))


def scenarios(*, out: str | os.PathLike[str] | None = None) -> dict[str, str]:
    """Return the names of the bundled scenarios, each with a line about it. With `out`, copy them to that folder."""
    if out is not None:
        for name in example_names():
            new(f"{name}.toml", example=name, out=out)
    texts = {name: (EXAMPLES / f"{name}.toml").read_text(encoding="utf-8") for name in example_names()}
    return {name: text.partition("\n")[0].lstrip("# ") for name, text in texts.items()}


def new(
    path: str | os.PathLike[str] = "scenario.toml",
    *,
    example: str = "starter",
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Path:
    """Write a commented scenario to edit, and return its path.

    It is a copy of the bundled scenario `example`, with any site file that it names. `path` is relative to the
    folder `out`, if that is given. A file that exists is replaced only with `overwrite`.
    """
    if example not in example_names():
        raise InputError(f"--example: there is no scenario '{example}'. {suggest(example, example_names())}")
    target = Path(out or "", path)
    if target.is_dir():
        target /= "scenario.toml"
    target = target if target.suffix else target.with_suffix(".toml")
    text = (EXAMPLES / f"{example}.toml").read_bytes()
    copies = {target: text} | {
        target.parent / site.name: site.read_bytes()
        for site in EXAMPLES.glob("*.csv")
        if f'"{site.name}"'.encode() in text
    }
    for copy, content in copies.items():
        if copy.exists() and not overwrite and (copy == target or copy.read_bytes() != content):
            raise InputError(f"{copy}: this file exists. Choose another name, or add --overwrite.")
    target.parent.mkdir(parents=True, exist_ok=True)
    for copy, content in copies.items():
        copy.write_bytes(content)
    return target
