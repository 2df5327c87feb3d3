"""The real `preictal dashboard`, and a headless Chromium to look at it."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from urllib.parse import parse_qsl, urlencode, urlsplit

from playwright.sync_api import expect

from tests.commands import free_port

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
PAGES = ["Leaderboard", "Patients", "Alarms", "EEG", "Search", "Compare", "Inside a model", "Audit", "Papers"]
PATIENCE_MS = 60_000
IDLE = """() => document.querySelector('[data-testid=stApp]')?.dataset.testScriptState === 'notRunning'
    && !document.querySelector('[data-stale=true], [data-testid=stSkeleton]')
    && [...document.querySelectorAll('[data-testid=stVegaLiteChart]')]
        .every(chart => chart.querySelector('svg.marks, canvas'))"""


def chromium():
    return next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)


@contextmanager
def serving(workspace, **environment):
    port = free_port()
    command = [
        sys.executable,
        "-m",
        "preictal",
        "dashboard",
        "--workspace",
        str(workspace),
        "--port",
        str(port),
    ]
    server = subprocess.Popen(command, env=os.environ | environment)
    try:
        while server.poll() is None:
            try:
                socket.create_connection(("127.0.0.1", port)).close()
                break
            except OSError:
                time.sleep(0.1)
        assert server.poll() is None, "the dashboard did not start"
        yield f"http://127.0.0.1:{port}"
    finally:
        server.kill()
        server.wait()


class Viewer:
    """One browser tab. It remembers every address that the page asked for."""

    def __init__(self, browser, url, width=1400, height=900, **context):
        self.url, self.requests, self.errors = url, [], []
        self.page = browser.new_page(viewport={"width": width, "height": height}, **context)
        self.page.set_default_timeout(PATIENCE_MS)
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.on("websocket", lambda opened: self.requests.append(opened.url))
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.goto(url)
        self.wait_for("Leaderboard", "h1")

    def open(self, title):
        self.page.get_by_test_id("stTopNavLink").filter(has_text=title, visible=True).first.click()
        return self.wait_for(title, "h1")

    def visit(self, page, **address):
        """As Forward would, which spares loading Streamlit's scripts again."""
        go = "to => { history.pushState({}, '', to); dispatchEvent(new PopStateEvent('popstate')); }"
        self.page.evaluate(go, f"/{page}?{urlencode(address)}")

    @property
    def address(self):
        return dict(parse_qsl(urlsplit(self.page.evaluate("location.href")).query))

    def click_mark(self, selector):
        mark = self.page.locator(f"svg.marks {selector}").first
        mark.scroll_into_view_if_needed()
        box = mark.bounding_box()
        self.page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)

    def choose(self, label, option):
        self.page.get_by_role("combobox", name=label).click()
        self.page.get_by_role("option").filter(has_text=option).first.click()

    def wait_for(self, words, within="[data-testid=stMain]"):
        """Until these words show and nothing is left to draw. Returns the page's text."""
        self.page.locator(within).filter(has_text=words).first.wait_for()
        self.page.wait_for_function(IDLE)
        faults = self.page.locator(
            "[data-testid=stException], [data-testid=stAlertContentError]"
        ).all_inner_texts()
        assert faults + self.errors == []
        return self.page.get_by_test_id("stMain").inner_text()

    def has_charts(self, count):
        """A chart can arrive a moment after the script has ended."""
        expect(self.page.get_by_test_id("stVegaLiteChart")).to_have_count(count)
        return True

    def table(self, index=0):
        rows = self.page.locator(".p-table").nth(index).locator("tr")
        return rows.evaluate_all("rows => rows.map(row => [...row.cells].map(cell => cell.innerText))")
