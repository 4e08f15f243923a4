"""The bundled scenarios, and copying one out with the tables that it reads."""

from __future__ import annotations

import os
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from mced_cli.errors import InputError, PredicateError
from mced_cli.scenarios.base import Text
from mced_cli.scenarios.countries import explain_absence, list_countries
from mced_cli.scenarios.parser import parse_yaml

_MOST_GUESSES = 12  # a folder's name matches all that it holds


@dataclass(frozen=True)
class Example:
    """A bundled scenario. Its copy is called `<name>.yaml`."""

    name: str
    path: Path
    command: str
    title: str

    @property
    def is_whole(self) -> bool:
        """Whether it runs alone, as a base that `needs` keys does not."""
        return "needs" not in parse_yaml(self.path.read_text("utf-8"), str(self.path.parent)).value


def find_bundle() -> Path:
    """Return the folder that holds configs/ and data/: inside a wheel, or else the checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "bundled" if (package / "bundled").is_dir() else package.parent


def list_examples() -> list[Example]:
    """Return the bundled scenarios but for the countries, with those to start from first."""
    countries = list_countries(find_bundle())
    files = {name: path for name, path in _find_files().items() if name not in countries}
    examples = filter(None, map(_read_example, files, files.values()))
    return sorted(examples, key=lambda e: (e.name != "demo", "/" in e.name, e.name))


def find_example(name: str) -> Example:
    """Return the bundled scenario of that name."""
    examples = _find_files()
    wanted = name.removesuffix(".yaml").removeprefix("examples/")
    if wanted in examples and (example := _read_example(wanted, examples[wanted])):
        return example
    if reason := explain_absence(find_bundle(), wanted):
        raise InputError(f"There is no example {name!r}. {reason}")
    within = sorted(known for known in examples if wanted in known.split("/"))
    nearest = within[:_MOST_GUESSES] or get_close_matches(wanted[:100], examples, n=3)
    guess = f" Did you mean {' or '.join(nearest)}?" if nearest else ""
    raise InputError(f"There is no example {name!r}.{guess} `mced examples` lists them all.")


def find_base(given: object) -> Path:
    """Return the file that `extends` names: a bundled scenario, unless it ends as a file does."""
    if not isinstance(given, Text) or not given.strip():
        raise PredicateError("must be the path of one scenario, or a bundled name.", "extends")
    bundled = _find_files()
    if (name := given.removeprefix("examples/")) in bundled:
        return bundled[name]
    path = Path(os.path.normpath(Path(given.folder, os.path.expanduser(given))))  # noqa: PTH111
    if not os.path.isfile(path):  # noqa: PTH113
        if reason := explain_absence(find_bundle(), name.removesuffix(".yaml")):
            raise PredicateError(f"is {given}. {reason}", "extends")
        nearest = get_close_matches(name[:100].removesuffix(".yaml"), bundled, n=1)
        guess = f" Did you mean the bundled {nearest[0]}?" if nearest else ""
        raise PredicateError(
            f"is {given}, but there is no file {path}, and `mced examples` lists no such name."
            + guess,
            "extends",
        )
    return path


def name_base(file: str) -> str:
    """Return the name of a scenario that is extended: "calibrated/us", also for a copy of it."""
    path = Path(file)
    return f"calibrated/{path.stem}" if path.parent.name == "calibrated" else path.name


def copy_example(example: Example, folder: Path) -> list[Path]:
    """Copy a scenario, what it extends and their tables. Return the paths, the scenario's first.

    Nothing is overwritten: if a different file is in the way, nothing is copied.
    """
    files = {folder / path: content for path, content in _gather_files(example.path).items()}
    try:
        missing = {path: content for path, content in files.items() if not os.path.lexists(path)}
        for path, content in files.items():
            if path not in missing and not (path.is_file() and path.read_bytes() == content):
                raise InputError(
                    f"{path} is already here and differs from the example's, so nothing was "
                    "copied. Move it, or run this in another folder."
                )
        for path, content in reversed(missing.items()):
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as file:
                file.write(content)
    except OSError as error:
        place = error.filename or folder
        raise InputError(f"The example cannot be copied to {place}: {error.strerror}.") from None
    return list(files)


def _read_example(name: str, path: Path) -> Example | None:
    data = parse_yaml(path.read_text("utf-8"), str(path.parent)).value
    if not (isinstance(data, dict) and "command" in data):
        return None
    return Example(name, path, str(data["command"]), str(data.get("title", "")))


def _name_file(path: Path) -> str:
    name = path.relative_to(find_bundle() / "configs").with_suffix("").as_posix()
    return name.removeprefix("examples/")


def _find_files() -> dict[str, Path]:
    return {_name_file(path): path for path in (find_bundle() / "configs").rglob("*.yaml")}


def _gather_files(scenario: Path) -> dict[Path, bytes]:
    """Return the copies by relative path, with the scenario's paths rewritten to match."""
    bundle, target = find_bundle(), Path(f"{_name_file(scenario)}.yaml")
    text = scenario.read_text("utf-8")
    parsed = parse_yaml(text, str(scenario.parent))
    others: dict[Path, bytes] = {}
    for value, start, end in sorted(parsed.strings, key=lambda at: -at[1]):
        source = Path(os.path.normpath(scenario.parent / value))
        if value == parsed.value.get("extends"):
            base = _gather_files(find_base(parsed.value["extends"]))
            copy = next(iter(base))
            others |= base
        elif len(value) < 200 and source.is_relative_to(bundle) and source.is_file():
            copy = Path("data", *source.relative_to(bundle).parts[1:])
            others[copy] = source.read_bytes()
        else:
            continue
        path = Path(os.path.relpath(copy, target.parent)).as_posix()
        text = text[:start] + text[start:end].replace(value, path) + text[end:]
    return {target: text.encode(), **dict(sorted(others.items()))}
