"""Headless Chromium, and plain requests."""

import os
import shutil
import urllib.error
import urllib.request

from selenium import webdriver

from helpers.rig import need


def chromium():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    need(program and driver, "needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync" + " no-sandbox" * (os.geteuid() == 0)
    for flag in flags.split():
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


def text(browser):
    return browser.execute_script("return document.body.innerText")


def set_screen(browser, width, height=800):
    size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")


def fits_every_screen(browser):
    for width in (360, 1280):
        set_screen(browser, width)
        if browser.execute_script("return document.documentElement.scrollWidth") > width:
            return False
    return True


def get(port, path, method="GET"):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    request = urllib.request.Request(f"http://127.0.0.1:{port}{path}", method=method)
    try:
        with opener.open(request) as reply:
            return reply.status, reply.read().decode("utf-8-sig")
    except urllib.error.HTTPError as refusal:
        return refusal.code, ""
