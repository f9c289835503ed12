"""A report in a real browser, as the tests of the pages drive it."""

import base64
import io
import itertools
import json
import os
import shutil
import unicodedata
from urllib.request import urlopen

import pytest

_VISITS = itertools.count()
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
NOTE_ERRORS = """() => {
  window.errors = [];
  for (const kind of ["error", "unhandledrejection", "securitypolicyviolation"])
    addEventListener(kind, (event) => errors.push(String(event.message ?? event.reason ?? event.blockedURI)));
}"""
EVALUATE = """
  const script = Object.assign(document.createElement("script"), { textContent: arguments[0] });
  document.head.append(script);
  script.remove();
  return script.dataset.value;
"""


def _found(*names):
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        (pytest.fail if os.environ.get("NETSIM_NEEDS_BROWSERS") else pytest.skip)(
            f"there is no {names[0]} on PATH"
        )
    return path


def launched(name):
    """Selenium's driver of Chromium or Firefox, without a window."""
    webdriver = pytest.importorskip("selenium.webdriver")
    if name == "firefox":
        options = webdriver.FirefoxOptions()
        options.binary_location = _found("firefox-esr", "firefox")
        options.set_preference("general.smoothScroll", False)
        service, kind, flags = (
            webdriver.FirefoxService(_found("geckodriver")),
            webdriver.Firefox,
            ["-headless"],
        )
    else:
        options = webdriver.ChromeOptions()
        options.binary_location = _found("chromium", "chromium-browser", "google-chrome")
        service, kind = webdriver.ChromeService(_found("chromedriver")), webdriver.Chrome
        is_root = hasattr(os, "geteuid") and os.geteuid() == 0
        flags = ["--headless", "--disable-smooth-scrolling", *QUIET, *(["--no-sandbox"] if is_root else [])]
    for flag in flags:
        options.add_argument(flag)
    options.enable_bidi = True
    driver = kind(options=options, service=service)
    driver.script.pin(NOTE_ERRORS)
    return driver


class Page:
    """Everything goes by CSS selectors."""

    def __init__(self, driver):
        self.driver = driver

    def open(self, path, width=1300, waits=True):
        size = {"width": width, "height": 800}
        self.driver.browsing_context.set_viewport(self.driver.current_window_handle, size)
        # Each visit has an address of its own, or the page might open scrolled as it was left.
        self.driver.get(f"{path.resolve().as_uri()}?{next(_VISITS)}")
        if waits:
            self.wait("document.body.dataset.ready || errors.length")
            assert self.value("errors") == []
        return self

    def value(self, expression):
        """By a script of the page's own, since Firefox hides a page's variables from its driver."""
        code = f"document.currentScript.dataset.value = JSON.stringify([({expression})])"
        found = self.driver.execute_script(EVALUATE, code)
        assert found, self.driver.execute_script("return window.errors")
        return json.loads(found)[0]

    def wait(self, expression):
        from selenium.webdriver.support.wait import WebDriverWait

        WebDriverWait(self.driver, 30, 0.02).until(lambda _: self.value(expression))

    def each(self, selector, expression="one.textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map((one) => {expression})"
        return self.driver.execute_script(script, selector)

    def text(self, selector):
        """What is seen of the one such element."""
        (found,) = self.each(selector, "one.innerText")
        return found

    def rows(self, table):
        """A dict of the cells of each row, by their headings."""
        return self.each(
            f"{table} tbody tr",
            "Object.fromEntries([...one.cells].map((cell) => [cell.dataset.name, cell.textContent]))",
        )

    def element(self, selector):
        found = self.driver.find_element("css selector", selector)
        self.driver.execute_script("arguments[0].scrollIntoView({block: 'center'})", found)
        return found

    def click(self, selector):
        self.point(selector).click().perform()

    def acting(self):
        from selenium.webdriver import ActionChains

        return ActionChains(self.driver, duration=0)

    def point(self, selector, share=0.5):
        """Actions that begin with the pointer on the element, this share of the way across it."""
        found = self.element(selector)
        return self.acting().move_to_element_with_offset(found, round((share - 0.5) * found.size["width"]), 0)

    def go_to(self, step):
        """Move the explorer's cursor, as its slider does."""
        self.each("#cursor", f"(one.value = {step}, one.dispatchEvent(new Event('input')))")

    def marked(self, kind):
        return set(self.each(f"#map circle.{kind}", "one.dataset.sensor"))

    def saved(self, link):
        """The text of the file that a link saves."""
        (address,) = self.each(link, "one.href")
        assert address.startswith("data:")
        return urlopen(address).read().decode()

    def printed(self):
        """The text on A4 paper, without its white space."""
        from pypdf import PdfReader
        from selenium.webdriver.common.print_page_options import PrintOptions

        options = PrintOptions()
        options.page_width, options.page_height, options.shrink_to_fit = 21.0, 29.7, False
        pages = PdfReader(io.BytesIO(base64.b64decode(self.driver.print_page(options)))).pages
        return squeezed("".join(page.extract_text() for page in pages))


def squeezed(text):
    return "".join(unicodedata.normalize("NFKC", text).split())
