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
    path = shutil.which("chromium")
    if not path:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("chromium is not on PATH")
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=path, args=FLAGS) as browser,
    ):
        yield browser


def faults(browser, path):
    """List what is wrong with a page, at a phone's width, with the network off."""
    page = browser.new_page(viewport={"width": 375, "height": 800}, offline=True)
    problems = []
    page.on(
        "request",
        lambda request: (
            request.url.startswith(("data:", path.as_uri()))
            or problems.append(f"request {request.url}")
        ),
    )
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("dialog", lambda dialog: (problems.append("a script ran"), dialog.dismiss()))
    page.goto(path.as_uri())
    seen = page.evaluate(PROBE)
    problems += [f"image {alt}" for alt in seen["images"]] + [
        f"anchor {name}" for name in seen["anchors"]
    ]
    problems += [f"link {link}" for link in seen["links"] if not (path.parent / link).is_file()]
    problems += [
        f"unresolved {mark}"
        for mark in ("@fig-", "@tbl-", "?@", ":::", "{#")
        if mark in seen["text"]
    ]
    if seen["overflow"] > 0:
        problems.append("wider than the screen")
    violations = Axe().run(page).response["violations"]
    problems += [
        f"axe {violation['id']}: {violation['nodes'][0]['html'][:80]}"
        for violation in violations
        if violation["impact"] in ("serious", "critical")
    ]
    page.close()
    return problems
