import sys
from pathlib import Path

# Makes the `reference` folder importable; the name `tests` is taken by a package that Ciw installs.
sys.path.append(str(Path(__file__).parent))
