"""What a real browser finds wrong with a report."""

import os
import shutil
from contextlib import contextmanager

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import sync_playwright

FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
PROBE = """() => ({
  images: [...document.images].filter(i => !i.naturalWidth || i.alt.length < 20).map(i => i.alt),
  anchors: [...document.querySelectorAll('a[href^="#"]')].map(a => a.hash.slice(1))
    .filter(id => !document.getElementById(decodeURIComponent(id))),
  links: [...document.querySelectorAll('a:not([href^="#"])')].map(a => a.getAttribute('href')),
  overflow: document.documentElement.scrollWidth - innerWidth,
  text: document.body.innerText,
})"""


@contextmanager
def chromium():
    if not (path := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("chromium is not on PATH")
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=path, args=FLAGS) as browser,
    ):
        yield browser


def faults(browser, path):
    """Checked at a phone's width, with the network off."""
    page, found = browser.new_page(viewport={"width": 375, "height": 800}, offline=True), []
    page.on(
        "request",
        lambda r: r.url.startswith(("data:", path.as_uri())) or found.append(f"request {r.url}"),
    )
    page.on("console", lambda message: message.type == "error" and found.append(message.text))
    page.on("pageerror", lambda error: found.append(str(error)))
    page.on("dialog", lambda dialog: (found.append("a script ran"), dialog.dismiss()))
    page.goto(path.as_uri())
    seen = page.evaluate(PROBE)
    found += [f"image {alt}" for alt in seen["images"]] + [
        f"anchor {name}" for name in seen["anchors"]
    ]
    found += [f"link {link}" for link in seen["links"] if not (path.parent / link).is_file()]
    found += [
        f"unresolved {mark}"
        for mark in ("@fig-", "@tbl-", "?@", ":::", "{#")
        if mark in seen["text"]
    ]
    found += ["wider than the screen"] * (seen["overflow"] > 0)
    violations = Axe().run(page).response["violations"]
    found += [
        f"axe {one['id']}: {one['nodes'][0]['html'][:80]}"
        for one in violations
        if one["impact"] in ("serious", "critical")
    ]
    page.close()
    return found
