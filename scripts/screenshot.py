"""Takes the README's picture of a workspace's dashboard: `make screenshots`."""

import shutil
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright


def main(workspace: Path, picture: Path) -> None:
    chromium = shutil.which("chromium") or sys.exit("chromium is not on PATH.")
    command = [sys.executable, "-m", "pdwatch", "-w", str(workspace), "dashboard", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, sync_playwright() as playwright:
        try:
            assert server.stdout
            browser = playwright.chromium.launch(executable_path=chromium)
            page = browser.new_page(viewport={"width": 1200, "height": 945})
            page.set_default_timeout(180_000)
            page.goto(server.stdout.readline().strip())
            page.wait_for_selector(".chart svg")
            page.screenshot(path=picture)
        finally:
            server.terminate()


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
