"""Keeps the modules of version 0.1 importable under the names that they had there."""

import sys
from importlib import import_module

_FOLDERS = {
    "detectors": ("entries", "receivers"),
    "links": ("coded", "link", "model", "uncoded", "waveforms"),
    "results": ("counts", "report"),
    "running": ("batch", "cluster", "folder", "ledger", "progress", "runner"),
    "settings": ("code_size", "fields", "scenario", "scenario_file", "values"),
}


def alias_modules(package: str) -> None:
    for folder, names in _FOLDERS.items():
        for name in names:
            module = import_module(f"{package}.{folder}.{name}")
            sys.modules[f"{package}.{name}"] = module
            setattr(sys.modules[package], name, module)
