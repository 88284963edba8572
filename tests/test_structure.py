"""Names tell things apart, and the version tells code apart."""

import ast
import json
import re
import shutil
from collections import defaultdict

from support import ROOT, cli, cli_report

import dfnagg
from dfnagg.version import source_digest

PACKAGE = ROOT / "dfnagg"
MODULES = sorted(PACKAGE.rglob("*.py"))


def repeated(pairs):
    places = defaultdict(list)
    for name, path in pairs:
        places[name].append(path.relative_to(PACKAGE).as_posix())
    return {name: paths for name, paths in places.items() if len(paths) > 1}


def test_no_two_modules_share_a_name():
    """Each `stage.py` is its package's stage, and a subcommand's module has the name that users type."""
    named = [path for path in MODULES if path.stem not in ("__init__", "stage") and path.parent.name != "commands"]
    assert repeated((path.stem, path) for path in named) == {}


def test_no_two_classes_share_a_name():
    trees = {path: ast.parse(path.read_text(encoding="utf-8")) for path in MODULES}
    classes = [(node.name, path) for path in MODULES for node in trees[path].body if isinstance(node, ast.ClassDef)]
    assert repeated((name.lstrip("_"), path) for name, path in classes) == {}


def test_the_architecture_page_maps_every_package_and_names_no_other():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    named = set(re.findall(r"`([\w/]+(?:/|\.py))`", page))
    packages = {f"{path.parent.name}/" for path in MODULES if path.stem == "__init__" and path.parent != PACKAGE}
    top_modules = {path.name for path in PACKAGE.glob("[a-z]*.py")}
    assert (packages | top_modules) - named == set()
    assert [name for name in named if not (ROOT / name).exists() and not any(PACKAGE.rglob(name.rstrip("/")))] == []


def test_the_version_follows_the_sources_and_nothing_else(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__"))
    module = copy / "mesh" / "cutting" / "cutter.py"
    module.write_bytes(module.read_bytes().replace(b"\n", b"\r\n"))
    (copy / "options copy.py").write_text("left by an editor")
    assert dfnagg.__version__.endswith(source_digest(copy))

    module.write_bytes(module.read_bytes() + b"CHANGED = True")
    assert not dfnagg.__version__.endswith(source_digest(copy))


def test_reports_and_stage_files_carry_the_version(tmp_path):
    report = cli_report(tmp_path, "mesh", ROOT / "data" / "network1.csv", "-o", tmp_path / "mesh.vtu")
    assert report["version"] == dfnagg.__version__ != "0.1.0"
    assert cli("--version").stdout.decode().split()[-1] == dfnagg.__version__

    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "mesh.vtu"))
    reader.Update()
    header = json.loads(bytes(memoryview(reader.GetOutput().GetFieldData().GetArray("dfnagg"))))
    assert header["written_by"] == f"dfnagg {dfnagg.__version__}"
