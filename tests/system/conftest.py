"""pdwatch as a user gets it: put by plain pip into a new virtual environment, and run from outside the checkout."""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from pdwatch.telemetry import SWITCHES

PROJECT = Path(__file__).parents[2]

# Runs at the start of every Python process, Prefect's server included. It notes each host, and stops any but ours.
WATCH_SOCKETS = """
import os, sys

def note(event, arguments):
    if event == "socket.getaddrinfo" or (event == "socket.connect" and isinstance(arguments[1], tuple)):
        host = arguments[0] if event == "socket.getaddrinfo" else arguments[1][0]
        host = host.decode() if isinstance(host, bytes) else host
        with open(os.environ["HOSTS_FILE"], "a") as file:
            print(host, file=file)
        if host not in ("127.0.0.1", "localhost"):
            raise OSError(f"{host} is not this machine")

sys.addaudithook(note)
"""


@dataclass(frozen=True)
class Installation:
    """A virtual environment in `home`, which notes every host that its `pdwatch` command contacts."""

    home: Path

    def create(self):
        self._run([sys.executable, "-m", "venv", self.home / "env"], self.home)
        (self.home / "watch").mkdir()
        (self.home / "watch/sitecustomize.py").write_text(WATCH_SOCKETS)

    def pip(self, *arguments):
        self._run([self.home / "env/bin/python", "-m", "pip", *arguments], self.home)

    def install(self, *arguments):
        # Compiling every module of every dependency would be most of the time. Python compiles the few that it imports.
        self.pip("install", "--no-compile", *arguments)

    def pdwatch(self, folder, *arguments):
        watch = {"PYTHONPATH": str(self.home / "watch"), "HOSTS_FILE": str(self.home / "hosts")}
        done = self._run([self.home / "env/bin/pdwatch", *arguments], folder, **watch)
        assert "Traceback" not in done.stderr
        return done.stdout

    def hosts(self):
        return set((self.home / "hosts").read_text().split()) - {"localhost"}

    @staticmethod
    def _run(command, folder, **variables):
        # Without the switches that this process set, the installed package has to turn telemetry off itself.
        left_out = {*SWITCHES, "PYTHONPATH", "PYTHONDONTWRITEBYTECODE", "VIRTUAL_ENV"}
        environment = {name: value for name, value in os.environ.items() if name not in left_out} | variables
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done


def clonable(checkout, scratch):
    """The checkout, or if it is shallow a new repository of the files in its commit.

    pip asks for a partial clone, and from a shallow repository git 2.39 then starts thousands of nested fetches.
    """

    def git(folder, *arguments):
        return subprocess.run(["git", "-C", folder, *arguments], check=True, stdout=subprocess.PIPE, text=True).stdout

    if git(checkout, "rev-parse", "--is-shallow-repository").strip() == "false":
        return checkout
    copy = scratch / "repository"
    git(checkout, "archive", "--output", scratch / "head.zip", "HEAD")
    shutil.unpack_archive(scratch / "head.zip", copy)
    git(copy, "init", "--quiet")
    git(copy, "add", "--force", ".")
    git(copy, "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "--no-gpg-sign", "-m", "Copy")
    return copy


@pytest.fixture(scope="session")
def from_wheel(tmp_path_factory):
    """The working tree's wheel, with the pinned dependencies, on which the check values were measured."""
    installation = Installation(tmp_path_factory.mktemp("wheel"))
    installation.create()
    installation.pip("wheel", "--no-deps", PROJECT)
    [wheel] = installation.home.glob("*.whl")
    installation.install("--constraint", PROJECT / "requirements.txt", wheel)
    yield installation
    shutil.rmtree(installation.home)


@pytest.fixture(scope="session")
def from_git(tmp_path_factory):
    """The commit that is checked out, with whichever dependencies pip picks, as it would for a user."""
    installation = Installation(tmp_path_factory.mktemp("git"))
    installation.create()
    installation.install(f"git+{clonable(PROJECT, installation.home).as_uri()}")
    yield installation
    shutil.rmtree(installation.home)
