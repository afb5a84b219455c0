"""Finding the installed Sionna, and needing nothing else."""

import ast
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest
from contract.drivers import host

import sionna_ovep.ofdm
from sionna_ovep import hosts
from sionna_ovep.engines.tensor.namespace import Namespace
from sionna_ovep.hosts import interface


@pytest.fixture
def install(monkeypatch):
    def pretend(versions):
        def version(name):
            if name not in versions:
                raise metadata.PackageNotFoundError(name)
            return versions[name]

        monkeypatch.setattr(metadata, "version", version)

    return pretend


@pytest.mark.parametrize("distribution", ["sionna", "sionna-no-rt"])
@pytest.mark.parametrize(
    ("version", "expected"),
    [("0.19.0", 0), ("0.19.2", 0), ("1.2.2", 1), ("1.10.0", 1), ("2.0.0rc1", 2), ("2.2.0+own", 2)],
)
def test_supported_versions(install, distribution, version, expected):
    install({distribution: version})
    assert (hosts.generation(), hosts.sionna_version()) == (expected, version)


@pytest.mark.parametrize("version", ["0.18.0", "0.20.0", "1.0.2", "1.1.0", "3.0.0", "3", "unknown"])
def test_unsupported_version_is_named(install, version):
    install({"sionna": version})
    with pytest.raises(ImportError, match=f"Sionna {version} is not supported.*pip install"):
        hosts.generation()


@pytest.mark.parametrize(
    ("versions", "message"),
    [({}, "none is installed"), ({"sionna": "0.19.2", "sionna-no-rt": "1.2.2"}, "both installed")],
)
def test_no_sionna_or_two(install, versions, message):
    install(versions)
    with pytest.raises(ImportError, match=message):
        hosts.generation()


def test_adapter_has_the_whole_interface():
    adapter = hosts.adapter()
    parts = [
        (interface.Adapter, adapter),
        (interface.Bridge, adapter.bridge),
        (Namespace, adapter.xp),
    ]
    for protocol, module in parts:
        wanted = {name for name in vars(protocol) if not name.startswith("_")}
        assert wanted
        assert not wanted - set(dir(module))


def test_detectors_import_only_what_sionna_brings():
    layers = re.compile(r"sionna_ovep\.(core|engines|hosts|detectors|ofdm)\b")
    files = [module.__file__ for name, module in list(sys.modules.items()) if layers.match(name)]
    imported = set()
    for file in (sionna_ovep.__file__, *(file for file in files if file.endswith(".py"))):
        for node in ast.walk(ast.parse(Path(file).read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.split(".")[0])
    framework = {"torch"} if hosts.generation() == 2 else {"tensorflow", "keras"}
    assert imported - sys.stdlib_module_names == {"numpy", "sionna", *framework}


@pytest.mark.slow
def test_other_framework_is_never_loaded(tmp_path):
    (tmp_path / f"{host.FOREIGN_FRAMEWORK}.py").write_text("raise SystemExit('it was imported')")
    script = (
        "import sionna_ovep.ofdm\n"
        "print(tuple(sionna_ovep.OvEPDetector('bit', 2)([1j], [[1j]], no=1.0).shape))"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert (run.returncode, run.stdout.strip()) == (0, "(1, 2)"), run.stderr
