"""Finding the installed Sionna, and needing nothing else."""

import ast
import re
import shutil
import sys
from importlib import metadata
from pathlib import Path

import pytest
from contract.drivers import host
from contract.helpers import run_python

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


TWO_COPIES = """
import sys
from contract.drivers import host

def compiled_detector():
    import sionna_ovep.ofdm
    detector = sionna_ovep.OvEPDetector("bit", 2, hard_out=True)
    compiled = host.COMPILERS["graph"](lambda y, h: detector(y, h, no=1.0))
    return lambda: host.numpy(compiled(host.tensor([1 - 1j]), host.tensor([[1 + 0j]]))).tolist()

first = compiled_detector()
print(first())
for name in [name for name in sys.modules if name.startswith("sionna_ovep")]:
    del sys.modules[name]
sys.path.insert(0, "second")
# The second copy also meets a TensorFlow that has moved its private modules.
sys.modules["tensorflow.python.saved_model.save_context"] = None
print(compiled_detector()(), first(), "second" in sys.modules["sionna_ovep"].__file__)
"""


@pytest.mark.slow
def test_two_copies_share_a_process_and_load_no_other_framework(tmp_path):
    (tmp_path / f"{host.FOREIGN_FRAMEWORK}.py").write_text("raise SystemExit('it was imported')")
    shutil.copytree(Path(sionna_ovep.__file__).parent, tmp_path / "second" / "sionna_ovep")
    assert run_python(TWO_COPIES, tmp_path) == "[[0.0, 1.0]]\n[[0.0, 1.0]] [[0.0, 1.0]] True"
