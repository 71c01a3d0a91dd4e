"""Usage: firefox_user.py PORT URL PIN...

Opens URL in the Firefox that listens for Marionette on that port of loopback, and types the PINs in
turn when Firefox asks. Prints each question, and then the page.
"""
import json
import socket
import sys
import time
from typing import Any

# Runs in the browser's own window. Marionette has no command for a password dialog.
TYPIST = """
const [url, pins] = arguments;
window.questions = [];
Services.obs.addObserver(dialog => dialog.setTimeout(() => {
    window.questions.push(dialog.Dialog.args.text);
    dialog.Dialog.ui.password1Textbox.value = pins[0];
    dialog.Dialog.ui[pins.shift() ? "button0" : "button1"].click();
}), "common-dialog-loaded");
window.openTrustedLinkIn(url, "current");
"""
ONCE_LOADED = """
const browser = window.gBrowser.selectedBrowser;
const loaded = browser.currentURI.scheme == "https" && !browser.webProgress.isLoadingDocument;
return loaded ? window.questions : null;
"""


class Marionette:
    def __init__(self, port: int) -> None:
        self.stream = socket.create_connection(("127.0.0.1", port), timeout=120).makefile("rwb")
        self.receive()

    def receive(self) -> Any:
        size = b"".join(iter(lambda: self.stream.read(1).strip(b":"), b""))
        return json.loads(self.stream.read(int(size)))

    def call(self, command: str, **parameters: Any) -> Any:
        message = json.dumps([0, 0, command, parameters]).encode()
        self.stream.write(b"%d:%s" % (len(message), message))
        self.stream.flush()
        _, _, error, result = self.receive()
        if error and error["error"] != "unexpected alert open":
            sys.exit(f"{command}: {error}")
        return (result or {}).get("value")


def main(port: str, url: str, *pins: str) -> None:
    firefox = Marionette(int(port))
    firefox.call("WebDriver:NewSession", unhandledPromptBehavior="ignore")
    firefox.call("Marionette:SetContext", value="chrome")
    firefox.call("WebDriver:ExecuteScript", script=TYPIST, args=[url, pins])
    deadline = time.monotonic() + 120
    while (questions := firefox.call("WebDriver:ExecuteScript", script=ONCE_LOADED)) is None:
        if time.monotonic() > deadline:
            sys.exit("the page did not load")
        time.sleep(0.1)
    for question in questions:
        print("asked:", question)
    firefox.call("Marionette:SetContext", value="content")
    print(firefox.call("WebDriver:GetPageSource"))


main(*sys.argv[1:])
