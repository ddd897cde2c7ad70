"""Open reports in headless Chromium, at a laptop's width and a phone's, and save screenshots.

It fails on a console error, a request for anything outside the page, or a figure that is broken or
runs off the screen. It needs `pip install playwright`, and Chromium on the PATH.
"""

import argparse
import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

WIDTHS = {"laptop": 1280, "phone": 375}
CLIPPED = """() => [...document.images].filter(image => {
    const box = image.getBoundingClientRect();
    return !image.naturalWidth || box.left < 0 || box.right > innerWidth;
}).map(image => image.alt)"""


def faults(browser, file, screen):
    page, found = browser.new_page(viewport={"width": WIDTHS[screen], "height": 800}), []
    page.on("console", lambda message: message.type == "error" and found.append(message.text))
    page.on("pageerror", lambda error: found.append(str(error)))
    own = (file.as_uri(), "data:")
    page.on("request", lambda request: request.url.startswith(own) or found.append(request.url))
    page.goto(file.as_uri())
    found += [f"clipped: {name}" for name in page.evaluate(CLIPPED)]
    if page.evaluate("document.documentElement.scrollWidth > innerWidth"):
        found.append("the page scrolls sideways")
    page.screenshot(path=file.with_name(f"{file.stem}-{screen}.png"), full_page=True)
    print(f"{file}, {screen}, {page.locator('img').count()} figures:", *(found or ["no faults"]))
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    files = [file.absolute() for file in parser.parse_args().files]
    with sync_playwright() as driver:
        program = shutil.which("chromium") or shutil.which("chromium-browser")
        browser = driver.chromium.launch(executable_path=program, args=["--disable-quic"])
        every = [faults(browser, file, screen) for file in files for screen in WIDTHS]
    sys.exit(any(every))
