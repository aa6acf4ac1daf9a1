"""The demo, an alert, the console and the extras, on the lowest declared dependencies.

`make lowest` runs it. It needs no test library, so that none can raise a version.
"""

import json
import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

alerts = []


class AlertService(BaseHTTPRequestHandler):
    def do_POST(self):
        alerts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_):
        pass


def try_console(variables):
    command = [sys.executable, "-P", "-m", "allocator", "console", "--port", "0"]
    with subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, text=True) as console:
        try:
            link = console.stdout.readline().split()[1]
            address = link.partition("/?")[0]
            options = {"headers": {"Origin": address}, "follow_redirects": True, "timeout": 120}
            with httpx.Client(base_url=address, trust_env=False, **options) as client:
                assert "demo-daily" in client.get(link).text
                assert "Wealth" in client.get("/strategy?name=demo").text
                file = {"file": ("a.csv", "date,symbol,close\n2024-01-31,A,1\n2024-02-29,A,1.1\n")}
                page = client.post("/data/upload", data={"kind": "prices"}, files=file)
                while page.status_code == 202:
                    page = client.get(page.url)
                assert "How it was read" in page.text
        finally:
            console.terminate()


def main(folder, port):
    variables = {k: v for k, v in os.environ.items() if not k.startswith("ALLOCATOR_")}
    variables["ALLOCATOR_HOME"] = f"{folder}/home"
    variables["ALLOCATOR_ALERT_URLS"] = f"json://127.0.0.1:{port}/"

    def python(*arguments):
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=folder, env=variables, text=True)

    assert "100 names" in python("-m", "allocator", "demo")
    assert "plotly" in Path(folder, "demo.html").read_text("utf-8")
    listed = python("-m", "allocator", "strategy", "list", "--format", "json")
    month = json.loads(listed)[0]["last_month"]
    python("-m", "allocator", "withdraw", "demo", "--month", month, "--reason", "a test")
    assert alerts[-1]["message"] == f"demo {month} withdrawn: a test"
    python("-c", "import apscheduler, cvxpy, distributed, python_calamine, pyarrow, yfinance")
    try_console(variables)
    print("The demo, an alert and the console work on the lowest declared versions.")


if __name__ == "__main__":
    with TemporaryDirectory() as home, HTTPServer(("127.0.0.1", 0), AlertService) as service:
        threading.Thread(target=service.serve_forever, daemon=True).start()
        main(home, service.server_port)
