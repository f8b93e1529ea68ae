import base64
import json
import os
import select
import shutil
import socket
import subprocess
import sys
import time

import pytest

# For each key that is no letter: its code in Windows, which Chromium wants, and in WebDriver.
KEYS = {
    "Tab": (9, "\ue004"),
    "Enter": (13, "\ue006"),
    "Escape": (27, "\ue00c"),
    "ArrowLeft": (37, "\ue012"),
    "ArrowUp": (38, "\ue013"),
    "ArrowRight": (39, "\ue014"),
    "ArrowDown": (40, "\ue015"),
}


class Browser:
    """What a user does, on top of a browser's own `evaluate`, `mouse` and `press`."""

    def each(self, selector, expression):
        """An expression in `e` for each element that matches and is displayed."""
        elements = f"[...document.querySelectorAll({json.dumps(selector)})]"
        return self.evaluate(f"{elements}.filter(e => e.checkVisibility()).map(e => {expression})")

    def texts(self, selector):
        return self.each(selector, "e.textContent")

    def boxes(self, selector):
        return self.each(selector, "e.getBoundingClientRect().toJSON()")

    def middle(self, selector):
        self.each(selector, 'e.matches(".markers *") || e.scrollIntoView({block: "nearest"})')
        box = self.boxes(selector)[0]
        return round(box["x"] + box["width"] / 2), round(box["y"] + box["height"] / 2)

    def click(self, selector, times=1):
        self.mouse([self.middle(selector)], times)


class Chromium(Browser):
    """Driven through the DevTools protocol over a pair of pipes."""

    PROGRAMS = ("chromium", "chromium-browser")
    FLAGS = (
        "--headless",
        "--remote-debugging-pipe",
        # The sandbox cannot start in most containers, and the only pages are the tests' own.
        "--no-sandbox",
        "--disable-gpu",
        "--disable-dev-shm-usage",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-extensions",
        "--disable-sync",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    )
    # Chromium reads descriptor 3 and writes descriptor 4, which Popen cannot set.
    LAUNCH = (
        "import os, sys; os.dup2(0, 3); os.dup2(1, 4); os.dup2(2, 1); os.execv(sys.argv[1], sys.argv[1:])"
    )

    def __init__(self, program, profile):
        command = [sys.executable, "-c", self.LAUNCH, program, *self.FLAGS, f"--user-data-dir={profile}"]
        self.process = subprocess.Popen(
            [*command, "about:blank"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self.buffer, self.events, self.count, self.session = b"", [], 0, None

    def attach(self):
        target = self.send("Target.createTarget", url="about:blank")["targetId"]
        self.session = self.send("Target.attachToTarget", targetId=target, flatten=True)["sessionId"]
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.send(f"{domain}.enable")

    def receive(self):
        while b"\0" not in self.buffer:
            assert select.select([self.process.stdout], [], [], 120)[0], "Chromium does not answer"
            data = os.read(self.process.stdout.fileno(), 1 << 20)
            assert data, "Chromium has ended"
            self.buffer += data
        text, self.buffer = self.buffer.split(b"\0", 1)
        message = json.loads(text)
        if "method" in message:
            self.events.append(message)
        return message

    def send(self, method, **params):
        self.count += 1
        session = {"sessionId": self.session} if self.session else {}
        request = {"id": self.count, "method": method, "params": params, **session}
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        self.process.stdin.flush()
        while (message := self.receive()).get("id") != self.count:
            pass
        assert "error" not in message, message
        return message["result"]

    def open(self, path, width=1366, height=650):
        self.send(
            "Emulation.setDeviceMetricsOverride",
            width=width,
            height=height,
            deviceScaleFactor=1,
            mobile=False,
        )
        self.events.clear()
        self.send("Page.navigate", url=path.as_uri())
        while not self.seen("Page.loadEventFired"):
            self.receive()

    def evaluate(self, expression):
        result = self.send("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in result, result
        return result["result"].get("value")

    def mouse(self, path, times=1):
        """Press at the first spot, and let go at the last."""
        for count in range(1, times + 1):
            steps = [("Pressed", path[0]), *(("Moved", spot) for spot in path[1:]), ("Released", path[-1])]
            for kind, (x, y) in steps:
                self.send(
                    "Input.dispatchMouseEvent", type=f"mouse{kind}", button="left", clickCount=count, x=x, y=y
                )

    def touch(self, *steps):
        """Each step has a spot for each finger."""
        for kind, spots in zip(["Start", *["Move"] * (len(steps) - 1), "End"], [*steps, []], strict=True):
            points = [{"x": x, "y": y, "id": finger} for finger, (x, y) in enumerate(spots)]
            self.send("Input.dispatchTouchEvent", type=f"touch{kind}", touchPoints=points)

    def press(self, *keys):
        for key in keys:
            text = {"text": key} if len(key) == 1 else {}
            for kind in ("keyDown", "keyUp"):
                code = KEYS.get(key, [0])[0]
                self.send("Input.dispatchKeyEvent", type=kind, key=key, windowsVirtualKeyCode=code, **text)

    def printed(self):
        return base64.b64decode(self.send("Page.printToPDF", paperWidth=8.27, paperHeight=11.69)["data"])

    def seen(self, *methods):
        return [event["params"] for event in self.events if event["method"] in methods]

    def complaints(self):
        self.evaluate("0")
        return self.seen(
            "Runtime.exceptionThrown",
            "Runtime.consoleAPICalled",
            "Log.entryAdded",
            "Page.javascriptDialogOpening",
        )

    def requests(self):
        urls = [params["request"]["url"] for params in self.seen("Network.requestWillBeSent")]
        return [url for url in urls if not url.startswith("data:")]

    def close(self):
        # Chromium ends, with its children, when its pipe closes.
        self.process.stdin.close()
        try:
            self.process.wait(20)
        finally:
            self.process.kill()
            self.process.stdout.close()


class Firefox(Browser):
    """Driven through Marionette, which listens on loopback."""

    PROGRAMS = ("firefox-esr", "firefox")
    # Marionette itself turns off most background traffic, and without DNS the rest cannot start.
    PREFERENCES = (
        ("marionette.port", 0),
        ("network.dns.disabled", True),
        ("network.proxy.type", 0),
        ("network.captive-portal-service.enabled", False),
        ("network.connectivity-service.enabled", False),
        ("app.update.disabledForTesting", True),
        ("app.normandy.enabled", False),
        ("datareporting.healthreport.uploadEnabled", False),
        ("datareporting.policy.dataSubmissionEnabled", False),
        ("toolkit.telemetry.enabled", False),
        ("extensions.update.enabled", False),
        ("dom.ipc.processPrelaunch.enabled", False),
    )

    def __init__(self, program, profile):
        lines = [f"user_pref({json.dumps(name)}, {json.dumps(value)});" for name, value in self.PREFERENCES]
        (profile / "user.js").write_text("\n".join(lines))
        self.port_file, self.count, self.stream = profile / "MarionetteActivePort", 0, None
        self.process = subprocess.Popen(
            [program, "--headless", "--marionette", "--no-remote", "--profile", profile],
            env=os.environ | {"HOME": str(profile), "MOZ_CRASHREPORTER_DISABLE": "1"},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )

    def attach(self):
        deadline = time.monotonic() + 120
        while not (self.port_file.exists() and self.port_file.read_text()):
            assert self.process.poll() is None and time.monotonic() < deadline, "Firefox does not start"
            time.sleep(0.1)
        with socket.create_connection(("127.0.0.1", int(self.port_file.read_text())), 120) as connection:
            self.stream = connection.makefile("rwb")
        self.receive()
        self.send("WebDriver:NewSession")

    def receive(self):
        length = b""
        while (digit := self.stream.read(1)) != b":":
            assert digit, "Firefox has ended"
            length += digit
        return json.loads(self.stream.read(int(length)))

    def send(self, method, **params):
        self.count += 1
        request = json.dumps([0, self.count, method, params]).encode()
        self.stream.write(b"%d:%s" % (len(request), request))
        self.stream.flush()
        _, _, error, result = self.receive()
        assert error is None, error
        return result

    def open(self, path, width=1366, height=650):
        across, down = self.evaluate("[outerWidth - innerWidth, outerHeight - innerHeight]")
        self.send("WebDriver:SetWindowRect", width=width + across, height=height + down)
        self.send("WebDriver:Navigate", url="about:blank")
        self.send("WebDriver:Navigate", url=path.as_uri())
        self.evaluate('addEventListener("error", e => document.body.dataset.error = e.message)')

    def evaluate(self, expression):
        return self.send("WebDriver:ExecuteScript", script=f"return {expression}", args=[])["value"]

    def mouse(self, path, times=1):
        first, *others = [{"type": "pointerMove", "x": x, "y": y} for x, y in path]
        down, up = ({"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp"))
        self.act("pointer", [first, *[down, *others, up] * times])

    def press(self, *keys):
        values = [KEYS.get(key, [0, key])[1] for key in keys]
        self.act("key", [{"type": kind, "value": value} for value in values for kind in ("keyDown", "keyUp")])

    def act(self, device, actions):
        self.send("WebDriver:PerformActions", actions=[{"type": device, "id": device, "actions": actions}])
        self.send("WebDriver:ReleaseActions")

    def printed(self):
        page = {"width": 21.0, "height": 29.7}
        return base64.b64decode(self.send("WebDriver:Print", page=page, shrinkToFit=False)["value"])

    def complaints(self):
        return self.evaluate("[document.body.dataset.error].filter(Boolean)")

    def close(self):
        try:
            if self.stream is not None:
                self.send("Marionette:Quit", flags=["eForceQuit"])
                self.stream.close()
                self.process.wait(20)
        finally:
            self.process.kill()


def started(kind, profile):
    program = next(filter(None, map(shutil.which, kind.PROGRAMS)), None)
    if program is None or os.name != "posix":
        pytest.skip(f"{kind.__name__} is not on PATH, or cannot be driven on this system")
    browser = kind(program, profile)
    try:
        browser.attach()
        yield browser
    finally:
        browser.close()


@pytest.fixture(scope="session")
def chromium(tmp_path_factory):
    yield from started(Chromium, tmp_path_factory.mktemp("chromium"))


@pytest.fixture(scope="session")
def firefox(tmp_path_factory):
    yield from started(Firefox, tmp_path_factory.mktemp("firefox"))
