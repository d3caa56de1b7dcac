"""Chromium, used as a person uses it. LERNAS_SCREENSHOTS names a directory for pictures."""
import base64
import os
import shutil
import subprocess
from pathlib import Path

from harness import wait_until
from harness.network import network_namespace

LOOKS = (1280, "light"), (1280, "dark"), (390, "light"), (390, "dark")
SECTIONS = ("Dashboard", "Activity", "History", "Files", "Shares", "Users", "Clients", "Snapshots",
            "Undelete", "Replicas", "File audit", "Quotas", "Tiering", "Volumes", "Heads", "Addresses",
            "Events", "Support", "Settings")


class Browser:
    """Chromium, its driver and this thread all run in the clients' namespace."""

    def __init__(self, request, netns):
        # Imported here, since only `make test-full` installs it.
        from selenium import webdriver
        from selenium.webdriver.chrome.service import Service

        # Chromium gives up a request if an address comes into use meanwhile, as a new link's IPv6 one does.
        wait_until(lambda: not subprocess.check_output(["ip", "-n", netns, "address", "show", "tentative"]),
                   "the client's addresses have settled")
        namespace = network_namespace(netns)
        namespace.__enter__()
        request.addfinalizer(lambda: namespace.__exit__(None, None, None))
        options = webdriver.ChromeOptions()
        options.accept_insecure_certs = True
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        for flag in ("--headless", "--disable-gpu", "--disable-background-networking", "--no-proxy-server",
                     "--disable-component-update", "--hide-scrollbars"):
            options.add_argument(flag)
        if os.geteuid() == 0:
            options.add_argument("--no-sandbox")
        self.driver = webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options)
        request.addfinalizer(self.driver.quit)
        self.look(1280, "light")

    def look(self, width, scheme, height=900):
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride",
                                    {"width": width, "height": height, "deviceScaleFactor": 1,
                                     "mobile": False})
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia",
                                    {"features": [{"name": "prefers-color-scheme", "value": scheme}]})

    def text(self):
        return self.driver.execute_script("return document.body ? document.body.innerText : ''")

    def expect(self, words):
        try:
            wait_until(lambda: words in self.text(), f"the page says {words!r}", interval=0.3)
        except TimeoutError as error:
            error.add_note(self.text())
            raise

    def click(self, words):
        """Opens the menu first, if the control is in one."""
        path = ("//*[self::a or self::button or self::summary or self::label]"
                f"[starts-with(normalize-space(), '{words}') or @aria-label='{words}']")
        control = self.driver.find_element("xpath", path)
        if not control.is_displayed():
            menu = control.find_element("xpath", "ancestor::*[@popover]").get_attribute("id")
            self.driver.find_element("css selector", f"[popovertarget='{menu}']").click()
        control.click()

    def fill(self, **fields):
        for name, value in fields.items():
            field = self.driver.find_element("id", name.replace("_", "-"))
            if field.tag_name != "select":
                field.clear()
            field.send_keys(value)

    def press(self, *keys):
        from selenium.webdriver import ActionChains

        ActionChains(self.driver, duration=0).send_keys(*keys).perform()

    def log_in(self, host, name, password):
        self.driver.get(f"https://{host}/")
        self.photograph("login")
        self.driver.switch_to.active_element.send_keys(f"{name}\t{password}\n")
        self.expect("Log out")

    def photograph(self, name):
        if directory := os.environ.get("LERNAS_SCREENSHOTS"):
            page = self.driver.execute_cdp_cmd("Page.getLayoutMetrics", {})["cssContentSize"]
            whole = {"captureBeyondViewport": True, "clip": {**page, "scale": 1}}
            picture = self.driver.execute_cdp_cmd("Page.captureScreenshot", whole)
            Path(directory, name + ".png").write_bytes(base64.b64decode(picture["data"]))

    def width(self):
        return self.driver.execute_script("return document.documentElement.scrollWidth")

    def scrolls_a_table(self):
        return self.driver.execute_script(
            "return [...document.querySelectorAll('.scroll')].some(box => box.scrollWidth > box.clientWidth)")

    def errors(self):
        return [entry for entry in self.driver.get_log("browser") if entry["level"] == "SEVERE"]
