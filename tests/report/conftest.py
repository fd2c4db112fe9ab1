import html
import json
import os
import re
import shutil
import subprocess

import pytest

# A report forbids scripts, so it is measured from a page that frames it.
_FRAME = """<!DOCTYPE html><body><pre id="found"></pre>FRAMES<script>
onload = () => { found.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(frame => {
  const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  const sticksOut = text => {
    const inner = text.getBoundingClientRect(), outer = text.ownerSVGElement.getBoundingClientRect();
    return inner.left < outer.left - 2 || inner.right > outer.right + 2 || inner.bottom > outer.bottom + 2;
  };
  return {
    title: page.title,
    text: page.body.innerText,
    headings: all("h2").map(heading => heading.textContent),
    tags: [...new Set(all("*").map(element => element.localName))],
    links: all("*").flatMap(e => [...e.attributes]).filter(a => /href|src/.test(a.name)).map(a => a.value),
    charts: all("svg").map(svg => svg.getBoundingClientRect().width),
    labels: all("svg text").map(text => text.textContent),
    clipped: all("svg text").filter(sticksOut).map(text => text.textContent),
    overflows: page.documentElement.scrollWidth > page.documentElement.clientWidth,
  };
})); };
</script>"""
_OFFLINE = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync "
    "--disable-component-update --allow-file-access-from-files"
)


@pytest.fixture(scope="session")
def browse(tmp_path_factory):
    """Opens reports in one headless Chromium, each at the width of a phone and of a desk, and says what they show."""
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        pytest.skip("Chromium is not installed")

    def run(paths):
        folder = tmp_path_factory.mktemp("browser")
        views = [(name, width) for name in paths for width in (380, 1200)]
        frames = "".join(f'<iframe src="{paths[name].as_uri()}" width="{width}"></iframe>' for name, width in views)
        (folder / "frames.html").write_text(_FRAME.replace("FRAMES", frames))
        words = [chromium, *_OFFLINE.split(), "--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={folder}/user"]
        words += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
        words += ["--dump-dom", (folder / "frames.html").as_uri()]
        dom = subprocess.run(words, capture_output=True, encoding="utf-8", timeout=180, check=True).stdout
        found = json.loads(html.unescape(re.search(r'<pre id="found">(.*?)</pre>', dom, re.DOTALL)[1]))
        return dict(zip(views, found, strict=True))

    return run
