"""Detector entries such as `ovep:block_size=4:shift=2`: their names, syntax and settings."""

import itertools
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ...core.settings import resolve
from ..settings import values

# name -> (class of this package, kind of its settings, keywords that the name implies)
OURS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "ovep": ("OvEPDetector", "ovep", {}),
    "ovep-robust": ("OvEPDetector", "ovep", {"preset": "robust"}),
    "novep": ("NOvEPDetector", "novep", {}),
    "mfep": ("MFEPDetector", "mfep", {}),
    "lmmse-ep": ("LMMSEEPDetector", "lmmse-ep", {}),
    "ep": ("EPDetector", "ep", {}),
}
# name -> parsers of its settings, which Sionna checks only by assertion or not at all
SIONNAS: dict[str, dict[str, values.Parser]] = {
    "sionna-lmmse": {"demapping_method": values.choice("app", "maxlog")},
    "sionna-ep": {"l": values.integer(1, 10_000), "beta": values.number(0, 1)},
    "sionna-kbest": {"k": values.integer(1, 4096)},
    "sionna-mmse-pic": {
        "num_iter": values.integer(1, 1000),
        "demapping_method": values.choice("app", "maxlog"),
    },
}
NAMES = (*OURS, *SIONNAS)
WITH_PRIOR = (*OURS, "sionna-mmse-pic")
MAX_ENTRIES = 100

_WORDS = {"true": True, "false": False}


@dataclass(frozen=True)
class Entry:
    """A detector's name and its settings. `str()` gives the one spelling that results use."""

    name: str
    settings: Mapping[str, Any]

    @classmethod
    def parse(cls, text: str) -> "Entry":
        name, *pairs = text.split(":")
        settings = {}
        for pair in pairs:
            key, equals, value = pair.partition("=")
            if not equals or values.canonical(key) in settings:
                raise ValueError(
                    f"in {text!r}, give each setting once as key=value, "
                    "as in ovep:block_size=4:shift=2"
                )
            settings[values.canonical(key)] = _literal(value)
        try:
            name = values.choice(*NAMES)(name)
            return cls(name, _checked(name, settings))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{text!r}: {error}") from None

    def __str__(self) -> str:
        pairs = (f"{key}={str(value).lower()}" for key, value in sorted(self.settings.items()))
        return ":".join([self.name, *pairs])


def takes_prior(entry: str) -> bool:
    """Return whether a detector can use what a decoder feeds back."""
    return entry.partition(":")[0] in WITH_PRIOR


def parse_entries(value: Any) -> tuple[str, ...]:
    """Parse entries given as text, or as tables with a `name` whose lists are swept."""
    texts = (text for item in values.as_list(value) for text in _spell_out(item))
    first = list(itertools.islice(texts, MAX_ENTRIES + 1))
    if len(first) > MAX_ENTRIES:
        raise ValueError(f"a run has at most {MAX_ENTRIES} detectors")
    return tuple(dict.fromkeys(str(Entry.parse(text)) for text in first))


def _spell_out(item: Any) -> Any:
    if isinstance(item, str):
        return values.as_list(item)
    table = {values.canonical(k): v for k, v in item.items()} if isinstance(item, Mapping) else {}
    if "name" not in table:
        raise ValueError(f"{item!r} is neither a detector's name nor a table with a 'name'")
    name = str(table.pop("name"))
    pairs = ([f"{key}={one}" for one in values.as_list(many)] for key, many in table.items())
    return (":".join([name, *chosen]) for chosen in itertools.product(*pairs))


def _literal(text: str) -> Any:
    text = text.strip().lower()
    for convert in (int, float):
        with suppress(ValueError):
            return convert(text)
    return _WORDS.get(text, text)


def _checked(name: str, settings: dict[str, Any]) -> dict[str, Any]:
    if name in OURS:
        _, kind, implied = OURS[name]
        algorithm = implied | settings
        if algorithm.pop("backend", "auto") not in ("auto", "native", "tensor"):
            raise ValueError("backend must be auto, native or tensor")
        resolve(kind, **algorithm)
        return settings
    parsers = SIONNAS[name]
    checked = {}
    for key, value in settings.items():
        if key not in parsers:
            raise ValueError(f"unknown setting {key!r}; {values.suggest(key, parsers)}")
        try:
            checked[key] = parsers[key](value)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    return checked
