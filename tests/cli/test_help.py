import subprocess
import sys

from smlm_adcg_cli.commands import SECTIONS

LOAD_THEIR_LIBRARY = {"sysid", "complete"}
SCRIPT = """
import sys
from smlm_adcg_cli.main import main
for name in sys.argv[1:]:
    main([name, "--help"], standalone_mode=False)
    assert not (heavy := {"pandas", "scipy", "numba", "matplotlib", "h5py"} & sys.modules.keys()), (name, heavy)
"""


def test_a_commands_help_loads_no_heavy_library():
    names = [name for section in SECTIONS.values() for name in section if name not in LOAD_THEIR_LIBRARY]
    done = subprocess.run([sys.executable, "-X", "utf8", "-c", SCRIPT, *names], capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Usage:") == len(names)
