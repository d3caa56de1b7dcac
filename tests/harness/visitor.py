"""A plain HTTPS client of the web admin, which keeps cookies and fills in forms as a browser does."""
import http.client
import json
import ssl
from html.parser import HTMLParser
from http.cookies import SimpleCookie
from urllib.parse import urlencode

from harness.network import network_namespace


class Answer(HTMLParser):
    """A response; if it is a page, also its words, tags, links and forms."""

    def __init__(self, response):
        super().__init__()
        self.status, self.headers, self.body = response.status, response.headers, response.read().decode()
        self.text, self.tags, self.links, self.forms, self.invalid = "", set(), [], [], []
        self._menu = None
        if self.headers.get_content_type() == "text/html":
            self.feed(self.body)

    def json(self):
        return json.loads(self.body)

    def handle_data(self, data):
        self.text += data

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        self.tags.add(tag)
        if "aria-invalid" in given:
            self.invalid.append(given["name"])
        if tag == "a":
            self.links.append(given["href"])
        elif tag == "form":
            self.forms.append((given.get("action"), {}))
        elif tag == "select":
            self._menu = given["name"]
        elif tag == "option" and "selected" in given:
            self.fields[self._menu] = given["value"]
        elif "name" in given and tag in ("input", "button", "textarea"):
            if given.get("type") != "checkbox" or "checked" in given:
                self.fields[given["name"]] = given.get("value", "")

    @property
    def fields(self):
        """Those of the page's last form, which is its own."""
        return self.forms[-1][1]


class Visitor:
    def __init__(self, netns, host, token=None):
        self.netns, self.host, self.token, self.cookies = netns, host, token, {}

    def connect(self, timeout=120):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        connection = http.client.HTTPSConnection(self.host, context=context, timeout=timeout)
        with network_namespace(self.netns):
            connection.connect()
        return connection

    def certificate(self):
        connection = self.connect()
        try:
            return connection.sock.getpeercert(binary_form=True)
        finally:
            connection.close()

    def request(self, method, path, body=None, content_type=None, timeout=120):
        headers = {"Cookie": "; ".join(f"{name}={value}" for name, value in self.cookies.items()),
                   "Authorization": self.token and f"Bearer {self.token}", "Content-Type": content_type}
        connection = self.connect(timeout)
        try:
            connection.request(method, path, body, {name: value for name, value in headers.items() if value})
            answer = Answer(connection.getresponse())
        finally:
            connection.close()
        for header in answer.headers.get_all("Set-Cookie", []):
            self.cookies.update({name: morsel.value for name, morsel in SimpleCookie(header).items()})
        self.cookies = {name: value for name, value in self.cookies.items() if value}
        return answer

    def follow(self, answer):
        return self.get(answer.headers["Location"]) if answer.status == 303 else answer

    def get(self, path):
        return self.follow(self.request("GET", path))

    def post(self, path, fields):
        return self.request("POST", path, urlencode(fields, doseq=True), "application/x-www-form-urlencoded")

    def submit(self, page, changes=None):
        action, fields = page.forms[-1]
        return self.follow(self.post(action, {**fields, **(changes or {})}))

    def log_in(self, name, password):
        return self.submit(self.get("/login"), {"name": name, "password": password})

    def api(self, operation, timeout=120, **arguments):
        """Posts to the API. An underscore in an argument's name stands for a hyphen."""
        body = json.dumps({name.replace("_", "-"): value for name, value in arguments.items()})
        return self.request("POST", "/api/" + operation.replace(" ", "/"), body, "application/json", timeout)

    def call(self, operation, **arguments):
        """As api(), for an operation that must succeed."""
        answer = self.api(operation, **{"timeout": 300, **arguments})
        assert answer.status == 200, answer.body
        return answer.json()
