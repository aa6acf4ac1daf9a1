"""A console on a free port of loopback, and a client that behaves as its pages do."""

import html
import re
import subprocess
import threading
from contextlib import contextmanager

import httpx

from allocator.console.server import Server
from allocator.environment import Environment
from tests.support import wait_for

TOKEN = "a-token-for-the-tests"
HOSTILE = "</script><img src=x onerror=alert(1)>{{7*7}}%{x}\"'/../?#&"


class Client(httpx.Client):
    def finish(self, response):
        """Follow the answer to a form until its work is done."""

        def finished():
            return (page := self.get(address)).status_code != 202 and page

        address = response.headers.get("location")
        return wait_for(finished) if address else response

    def page(self, path, **query):
        response = self.finish(self.get(path, params=query))
        assert response.status_code == 200, text_of(response)
        return response

    def submit(self, path, files=None, **fields):
        return self.finish(self.post(path, data=fields, files=files))

    def upload(self, text, kind="prices", name="prices.csv", **fields):
        return self.submit("/data/upload", {"file": (name, text.encode())}, kind=kind, **fields)

    def confirm(self, page, **fields):
        return self.submit(offers(page)[0], **fields)


def offers(page):
    return re.findall(r'action="(/tasks/[^"]+)"', page.text)


def text_of(page):
    body = re.sub(r"(?s)<(style|script).*?</\1>", "", page.text)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", body)).split())


@contextmanager
def serving(app, read_only=False, **settings):
    environment = Environment(console_token=TOKEN, **settings)
    server = Server(app.database, environment, app.now, "127.0.0.1", 0, read_only)
    thread = threading.Thread(target=server.serve)
    thread.start()
    address = f"http://127.0.0.1:{server.port}"
    headers = {"Authorization": f"Bearer {TOKEN}", "Origin": address}
    try:
        with Client(
            base_url=address, headers=headers, trust_env=False, verify=False, timeout=60
        ) as client:
            yield client
    finally:
        server.stop()
        thread.join()


@contextmanager
def running_console(command, **options):
    """The link that a console's process prints, and a client that has opened it."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen([*command, "--port", "0"], **pipes, **options) as process:
        try:
            link = process.stdout.readline().removeprefix("Open ").strip()
            address, _, token = link.partition("/?token=")
            with Client(base_url=address, trust_env=False, verify=False, timeout=60) as client:
                client.get(link)
                yield link, client
        finally:
            process.terminate()
        assert token not in process.communicate()[0]
    assert process.returncode == 0
