"""What an installed package holds."""

from configparser import ConfigParser
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_every_data_file_is_declared():
    """An editable install finds a file that the wheel and the sdist would lack."""
    setup = ConfigParser()
    setup.read(ROOT / "setup.cfg")
    package = ROOT / "whitneyfe"
    patterns = setup["options.package_data"]["whitneyfe"].split(",")
    declared = {file for pattern in patterns for file in package.glob(pattern.strip())}
    files = {file for file in package.rglob("[!.]*.*") if file.suffix != ".py"}
    assert {file for file in files if "__pycache__" not in file.parts} == declared
