"""Earlier releases, taken from this repository's history."""

import subprocess

import pytest

from tests.support.processes import ROOT


def unpacked(commit, version, folder, *more):
    """Returns `folder`, for PYTHONPATH. `more` are paths to unpack beside the package."""
    source = subprocess.run(["git", "archive", commit, "streamcalc", *more], cwd=ROOT, capture_output=True)
    if source.returncode:
        pytest.skip(f"this clone lacks the commit {commit}: git fetch --unshallow")
    folder.mkdir()
    subprocess.run(["tar", "x"], input=source.stdout, cwd=folder, check=True)
    # It names its release by what is installed.
    (metadata := folder / f"streamcalc-{version}.dist-info/METADATA").parent.mkdir()
    metadata.write_text(f"Metadata-Version: 2.1\nName: streamcalc\nVersion: {version}\n")
    return folder
