import re
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_the_everyday_path_imports_no_heavy_library(sh, subject):
    sh.env["PYTHONPROFILEIMPORTTIME"] = "1"
    sh(
        f"bci convert {subject} --to edf | bci filter | bci laplacian | bci epoch | bci features csp,bandpower,ar "
        "| bci classify | bci report"
    )
    imported = set(re.findall(r"\| +(\w+)", sh.stderr))
    assert "numpy" in imported and not imported & {"scipy", "sklearn", "mne", "numba", "matplotlib", "rich"}


def test_every_package_is_in_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert {
        ".".join(["bcitools", *path.parent.relative_to(ROOT).parts]).replace("bcitools.bcitools", "bcitools")
        for folder in ("bcitools", "commands", "formats", "hw")
        for path in (ROOT / folder).rglob("__init__.py")
    } == set(listed)


def test_the_command_reference_is_fresh():
    fresh = subprocess.run([sys.executable, ROOT / "docs/reference.py"], capture_output=True, text=True, check=True)
    assert fresh.stdout == (ROOT / "docs/commands.md").read_text(), "run make docs"


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
