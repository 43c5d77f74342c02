"""Headless Chromium, for the tests and the benchmark of the pages."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import sync_playwright
from support import needs

CHROMIUM = os.environ.get("MOSVERIFY_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
_QUIET = "disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"

PLOTS = "[...Bokeh.index.all_views()].filter((v) => v.model instanceof Bokeh.Models.Plot && v.el.isConnected)"


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=[f"--{flag}" for flag in _QUIET.split()])


@contextmanager
def watched(browser, **options):
    """A tab that fails on any error in the console, and on any request that would leave this machine."""
    context, faults = browser.new_context(viewport={"width": 1500, "height": 1000}, **options), []

    def outside(url):
        return urlsplit(url).scheme not in ("file", "data", "blob") and urlsplit(url).hostname != "127.0.0.1"

    context.route(outside, lambda route: (faults.append(route.request.url), route.abort()))
    tab = context.new_page()
    tab.on("websocket", lambda socket: outside(socket.url) and faults.append(socket.url))
    tab.on("console", lambda message: message.type == "error" and faults.append(message.text))
    tab.on("pageerror", lambda error: faults.append(error.stack or error.message))
    try:
        yield tab
    finally:
        context.close()
        assert not faults, faults


def on_plot(tab, title, script):
    """Wait for the first drawn plot whose title or y label holds `title`, and run `script` with its `view`."""
    label = "`${v.model.title?.text} ${v.model.left[0].axis_label}`"
    find = f"{PLOTS}.find((v) => {label}.includes(title) && v.is_idle)"
    tab.wait_for_function(f"(title) => window.Bokeh?.index && !!{find}", arg=title)
    return tab.evaluate(f"(title) => {{const view = {find}; return {script}}}", title)


def pixel(tab, title, x, y):
    """Where a point of a plot's data is in the window."""
    corner = "view.el.getBoundingClientRect()"
    place = f"[{corner}.x + view.frame.x_scale.compute({x}), {corner}.y + view.frame.y_scale.compute({y})]"
    return on_plot(tab, title, place)


@contextmanager
def tuner(*arguments, cwd=None):
    """`mosverify tune` in a process of its own, with the address that it printed."""
    command = [sys.executable, "-m", "mosverify", "tune", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True, cwd=cwd)
        try:
            if address := re.search(r"http://\S+", process.stdout.readline()):
                yield process, address[0]
        finally:
            process.terminate()
            process.communicate(timeout=120)
            errors.seek(0)
            printed = errors.read()
            assert address and "Traceback" not in printed, printed


def drag(tab, start, end, steps=4):
    tab.mouse.move(*start)
    tab.mouse.down()
    tab.mouse.move(*end, steps=steps)


def handle_of(tab, name):
    """Search for a parameter in the tuner, and give the middle of its slider's handle."""
    tab.get_by_placeholder("Search names").fill(name)
    tab.locator(".parameter").last.wait_for(state="hidden")
    handle = tab.locator(".parameter").first.filter(has=tab.get_by_text(name, exact=True)).locator(".noUi-handle")
    handle.hover()
    box = handle.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


needs_chromium = needs(CHROMIUM, "chromium")
ODD_NAME = "<img src=x onerror=alert(1)> $$x$$ &amp; </script>"
"""A device's name that would act if a page took it for HTML or mathematics."""
