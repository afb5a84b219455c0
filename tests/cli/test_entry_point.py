import subprocess
import sys


def test_a_missing_numpy_is_named_without_a_traceback():
    code = "import sys; sys.modules['numpy'] = None; from sionna_ovep.__main__ import main; main()"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.returncode == 1
    assert "pip install numpy" in result.stderr
    assert "Traceback" not in result.stderr
