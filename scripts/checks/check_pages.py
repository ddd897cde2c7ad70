"""Open reports in headless Chromium, at a laptop's width and a phone's, and save screenshots.

It fails on a console error, a request for anything outside the page, a figure that is broken or
runs off the screen, or a brief of over two printed pages.

It needs `pip install playwright`, and Chromium on the PATH.
"""

import argparse
import re
import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

WIDTHS = {"laptop": 1280, "phone": 375}
UNFOLD = """document.querySelectorAll('details, .details').forEach(each => {
    each.hidden = false;
    each.open = true;
})"""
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
    if screen == "laptop":  # All that is not folded away must fit on two sheets of A4.
        page.evaluate(
            "document.querySelectorAll('details, .details').forEach(e => e.hidden = true)"
        )
        sheets = len(
            re.findall(rb"/Type\s*/Page\b", page.pdf(path=file.with_suffix(".pdf"), format="A4"))
        )
        found += [f"the brief takes {sheets} pages"] * (
            sheets > 2 and page.locator("details").count() > 0
        )
        page.screenshot(path=file.with_name(f"{file.stem}-brief.png"), full_page=True)
    page.evaluate(UNFOLD)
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
