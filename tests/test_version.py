"""The version identifies the code, however it was installed."""

import re
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path
from zipfile import ZipFile

import cloudpickle
import pytest

import pdwatch
from pdwatch.version import source_digest

PROJECT = Path(__file__).parents[1]


@pytest.fixture
def archive(tmp_path):
    """The project's files, without git."""
    shutil.copytree(PROJECT / "pdwatch", tmp_path / "pdwatch", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(PROJECT / name, tmp_path)
    return tmp_path


def test_a_wheel_built_without_git_has_the_checkouts_version_in_its_code_and_its_metadata(archive):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=archive, check=True)
    [wheel] = archive.glob("dist/*.whl")
    with ZipFile(wheel) as members:
        members.extractall(archive / "installed")
    script = "import pdwatch as p, importlib.metadata as m; print(p.__file__, p.__version__, m.version('pdwatch'))"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=archive / "installed", text=True)
    assert printed.split() == [str(archive / "installed/pdwatch/__init__.py"), *[pdwatch.__version__] * 2]
    assert re.fullmatch(r"\d+\.\d+\.\d+\+src[0-9a-f]{10}", pdwatch.__version__)


def test_a_change_to_any_kind_of_file_in_the_package_changes_the_version(archive):
    package = archive / "pdwatch"
    one_of_each = {path.suffix: path for path in package.rglob("[!.]*") if path.is_file()}
    digests = {source_digest(package)}
    for path in one_of_each.values():
        path.write_bytes(path.read_bytes() + b" ")
        digests.add(source_digest(package))
    (package / "errors.py").rename(package / "errors2.py")
    assert len({*digests, source_digest(package)}) == len(one_of_each) + 2


def test_line_endings_bytecode_and_editors_files_do_not_change_it(archive):
    package = archive / "pdwatch"
    (package / "errors.py").write_bytes((package / "errors.py").read_bytes().replace(b"\n", b"\r\n"))
    for stray in ("__pycache__/errors.pyc", "errors.py~", ".#errors.py", ".ipynb_checkpoints/errors.py"):
        (package / stray).parent.mkdir(exist_ok=True)
        (package / stray).write_text("stray")
    assert pdwatch.__version__.endswith(source_digest(package))


def test_a_saved_model_names_the_version_and_asks_no_package_index_for_pdwatch(blank):
    models = [path.parent for path in (blank.path / "mlartifacts").rglob("MLmodel")]
    assert len(models) == 3
    for model in models:
        assert re.search(r"pdwatch_version: \S+\+src", (model / "MLmodel").read_text())
        for name in ("requirements.txt", "conda.yaml", "python_env.yaml"):
            assert "pdwatch" not in (model / name).read_text()


def test_no_page_message_or_deployment_asks_a_package_index_for_pdwatch(blank):
    """Anyone could publish a package under that name."""
    install = r"""(install|uv add|uvx)( +-\S+)* +['"`]?pdwatch(?![\w./-])"""
    asking = re.compile(rf"{install}|pdwatch(\[\w+\]|[=~]=)|pip_(packages|install)")
    files = [*PROJECT.glob("docs/**/*.md"), *PROJECT.glob("pdwatch/**/*.py"), *PROJECT.glob("pdwatch/**/*.html")]
    files += [PROJECT / name for name in ("README.md", "Makefile", "prefect.yaml", "pyproject.toml")]
    files.append(blank.path / "prefect.yaml")
    assert asking.search("pip install -U pdwatch")
    assert [(file.name, found[0]) for file in files if (found := asking.search(file.read_text(encoding="utf-8")))] == []


def test_the_pinned_requirements_name_no_index_and_not_pdwatch():
    for line in (PROJECT / "requirements.txt").read_text(encoding="utf-8").splitlines():
        assert re.fullmatch(r"(?!pdwatch)[\w-]+==[\w.]+( ; [^/]+)?", line)


@pytest.mark.slow
def test_a_dask_worker_with_other_code_refuses_the_work_before_reading_it(archive):
    from pdwatch.flows.dask import _work

    (archive / "pdwatch/months.py").write_text((archive / "pdwatch/months.py").read_text() + "# Edited.\n")
    worker = [sys.executable, "-c", "import pickle, sys; pickle.load(sys.stdin.buffer)()"]
    call = cloudpickle.dumps(partial(_work.fn, pdwatch.__version__, b"not a pickle"))
    refusal = subprocess.run(worker, input=call, cwd=archive, capture_output=True).stderr.decode()
    assert f"{source_digest(archive / 'pdwatch')}, and this command runs {pdwatch.__version__}." in refusal
