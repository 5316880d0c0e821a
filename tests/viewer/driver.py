"""Using the viewer as a person does."""

import re
import shlex
from urllib.parse import urlsplit

PATIENCE_MS = 180_000  # the first pair may have to wait for the compiler
# The canvas is one picture to the browser, so Bokeh is asked where on it a point lies.
PLOT = """[...Bokeh.index.query(view => view.model.type == "Figure")]
    .find(view => view.model.toolbar.tools.length && view.el.checkVisibility())"""
LOCATE = f"""([x, y]) => {{
    const plot = {PLOT}, box = plot.canvas_view.el.getBoundingClientRect();
    return [box.left + plot.frame.x_scale.compute(x), box.top + plot.frame.y_scale.compute(y)];
}}"""
BETWEEN_CLICKS_MS = 350  # or two count as a double click


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*(?:e-?\d+)?", text)]


class Driver:
    def __init__(self, context, url):
        self.page, self.faults = context.new_page(), []
        self.page.set_viewport_size({"width": 1280, "height": 800})
        self.page.set_default_timeout(PATIENCE_MS)
        self.page.on("pageerror", lambda error: self.faults.append(error.stack or str(error)))
        self.page.on("console", lambda line: line.type == "error" and self._complain(line))
        self.page.on("request", lambda request: self._check(request.url, urlsplit(url).netloc))
        self.page.goto(url)

    def _complain(self, line):
        if "favicon" not in line.location["url"]:
            self.faults.append(f"{line.text} {line.location['url']}")

    def _check(self, url, server):
        if urlsplit(url).netloc not in (server, ""):
            self.faults.append(f"asked for {url}")

    def text(self, name, pattern=""):
        """Wait until the block of this name matches, and return its text."""
        block = self.page.locator(f".{name}:visible").get_by_text(re.compile(pattern or r"\S"))
        try:
            return block.inner_text()
        except Exception as error:
            raise AssertionError(self.page.locator(".message .bk-clearfix").inner_text()) from error

    def command(self, pattern=""):
        return shlex.split(self.text("command", pattern))[1:]

    def press(self, label):
        self.page.get_by_role("button", name=label, exact=True).locator("visible=true").click()

    def field(self, label):
        return self.page.get_by_label(re.compile(f"^{re.escape(label)}")).locator("visible=true")

    def type(self, label, value):
        self.field(label).fill(str(value))
        self.field(label).press("Enter")

    def choose(self, label, entry):
        self.field(label).select_option(label=entry)

    def screen(self, x, y):
        return self.page.evaluate(LOCATE, [x, y])

    def click(self, *points):
        for point in points:
            self.page.mouse.click(*self.screen(*point))
            self.page.wait_for_timeout(BETWEEN_CLICKS_MS)

    def zoom(self, x, y, turns):
        self.page.mouse.move(*self.screen(x, y))
        for _ in range(turns):
            self.page.mouse.wheel(0, -300)
