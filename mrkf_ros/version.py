"""The version, which is written in package.xml alone."""

from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree


def version() -> str:
    """Return that of the clone that this runs from, or else that of the installed package."""
    manifest = Path(__file__).resolve().parents[1] / "package.xml"
    if manifest.is_file() and (root := ElementTree.parse(manifest)).findtext("name") == __package__:
        return root.findtext("version", "")
    return metadata.version(__package__)
