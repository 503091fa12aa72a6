"""A real `stddb serve` on loopback, for tests to talk to."""

import json
import subprocess
import sys
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlencode, urlsplit


class Server:
    def __init__(self, process):
        self.process, self.address = process, process.stdout.readline().strip()
        self.port, self.token = urlsplit(self.address).port, self.address.partition("token=")[2]

    def ask(self, path, body=None, headers=None, **parameters):
        """The status and the answer. A header of None is left out."""
        given = {"Authorization": f"Bearer {self.token}"}
        if isinstance(body, dict):
            body, given["Content-Type"] = json.dumps(body), "application/json"
        given = {name: value for name, value in (given | (headers or {})).items() if value}
        connection = HTTPConnection("127.0.0.1", self.port, timeout=300)
        address = f"{path}?{urlencode(parameters, doseq=True)}"
        connection.request("GET" if body is None else "POST", address, body, given)
        with connection.getresponse() as response:
            data, kind = response.read(), response.getheader("Content-Type", "")
            self.headers = response.headers
        connection.close()
        return response.status, json.loads(data) if "json" in kind else data


@contextmanager
def serving(path, *flags):
    program = "from stddb.commands.main import main; main()"
    asked = "serve", *filter(None, [path]), "--port", "0", "--no-browser", *flags
    command = [sys.executable, "-c", program, *asked]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield Server(process)
        finally:
            process.kill()
