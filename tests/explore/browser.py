"""The explorer in its own process, and headless Chromium pointed at it."""

import contextlib
import os
import re
import shutil
import subprocess
import sys

import numpy as np

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")
_QUIET = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=1200,1250"
)
_MODEL = """const shown = [...Bokeh.documents[0].roots()[0].references()];
    const model = shown.find(each => each.name == arguments[0]);"""
_VIEW = f"{_MODEL} const view = Bokeh.index.find_one(model);"


@contextlib.contextmanager
def explorer(*args):
    """Gives the page's address, and the server's process."""
    line = [sys.executable, "-m", "paleocloud", "explore", "--no-browser", *map(str, args)]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as process:
        try:
            said = next(line for line in process.stdout if line.startswith("Exploring"))
            yield re.search(r" at (\S+) until", said)[1], process
        finally:
            process.terminate()


class Browser:
    """Models are found by their names. Clicks and keys are real ones."""

    def __init__(self, folder):
        from selenium import webdriver

        options = webdriver.ChromeOptions()
        options.binary_location = CHROMIUM
        as_root = ["--no-sandbox"] * (getattr(os, "geteuid", lambda: 1)() == 0)
        for argument in (*_QUIET.split(), f"--user-data-dir={folder}/profile", *as_root):
            options.add_argument(argument)
        options.add_experimental_option("prefs", {"download.default_directory": str(folder)})
        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        # Given its driver, Selenium fetches none.
        self.driver = webdriver.Chrome(options, webdriver.ChromeService(DRIVER))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.driver.quit()

    def until(self, condition, seconds=120):
        from selenium.common import JavascriptException
        from selenium.webdriver.support.wait import WebDriverWait

        wait = WebDriverWait(self.driver, seconds, 0.02, [JavascriptException])
        return wait.until(lambda _: condition())

    def open(self, address):
        self.driver.get(address)
        self.until(lambda: self.driver.execute_script("return Bokeh.documents[0].is_idle"))

    def of_model(self, name, expression):
        return self.driver.execute_script(f"{_MODEL} return {expression}", name)

    def text(self, name):
        script = f"{_VIEW} return view.shadow_el.querySelector('.bk-clearfix').innerText"
        return self.driver.execute_script(script, name)

    def part(self, name, selector):
        script = f"{_VIEW} return view.shadow_el.querySelector(arguments[1])"
        return self.until(lambda: self.driver.execute_script(script, name, selector))

    def image(self, name):
        flat = "Array.from(model.data.image[0], x => isNaN(x) ? null : x)"
        values, shape = self.of_model(f"{name} image", f"[{flat}, model.data.image[0].shape]")
        return np.array(values, float).reshape(shape)

    def choose(self, name, text):
        from selenium.webdriver.support.select import Select

        Select(self.part(name, "select")).select_by_visible_text(text)

    def click_slider(self, name, share):
        track = self.part(name, ".noUi-base, .bk-track").rect
        self._click(track["x"] + share * track["width"], track["y"] + track["height"] / 2)

    def seconds_to_step(self, step):
        """From a move of the time slider until the new map has been drawn."""
        script = f"""{_MODEL} const [, step, done] = arguments, start = performance.now();
            const {{change}} = shown.find(each => each.name == "map 0 image").properties.data;
            const end = () => setTimeout(() => done((performance.now() - start) / 1000));
            const drawn = () => {{ change.disconnect(drawn); requestAnimationFrame(end); }};
            change.connect(drawn);
            model.value = step;"""
        return self.driver.execute_async_script(script, "step", int(step))

    def click_map(self, name, x, y):
        script = f"""{_VIEW} const box = view.canvas_view.el.getBoundingClientRect();
            return [box.x + view.frame.x_scale.compute(arguments[1]),
                    box.y + view.frame.y_scale.compute(arguments[2])]"""
        self._click(*self.driver.execute_script(script, name, float(x), float(y)))

    def save_png(self, name):
        script = f"""{_MODEL} const tool = model.toolbar.tools.find(t => t.type == "SaveTool");
            return [...Bokeh.index.all_views()].find(v => v.model.tool === tool).el"""
        self.driver.execute_script(script, name).click()

    def _click(self, x, y):
        from selenium.webdriver.common.actions.action_builder import ActionBuilder

        action = ActionBuilder(self.driver, duration=0)
        action.pointer_action.move_to_location(round(x), round(y)).click()
        action.perform()
