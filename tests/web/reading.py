"""A page as a tree, for tests that read its tables and fields."""
from html.parser import HTMLParser
from urllib.parse import parse_qs, urlsplit

VOID = {"input", "meta", "link", "img", "br", "hr"}


class Element:
    def __init__(self, tag, attributes, parent):
        self.tag, self.attributes, self.parent, self.children = tag, dict(attributes), parent, []

    def __getitem__(self, name):
        return self.attributes[name]

    def __contains__(self, name):
        return name in self.attributes

    @property
    def text(self):
        return "".join(child if isinstance(child, str) else child.text for child in self.children)

    def all(self, tag=None, **attributes):
        """An underscore in an attribute's name stands for a hyphen."""
        found = []
        for child in self.children:
            if isinstance(child, Element):
                if tag in (None, child.tag) and all(child.attributes.get(name.replace("_", "-")) == value
                                                    for name, value in attributes.items()):
                    found.append(child)
                found += child.all(tag, **attributes)
        return found

    def one(self, tag=None, **attributes):
        found, = self.all(tag, **attributes)
        return found

    def link(self, words):
        """The address of the first link with that text, without its fragment."""
        return next(link["href"] for link in self.all("a") if link.text == words).split("#")[0]

    def column(self, label):
        return [cell.text for cell in self.all("td", data_label=label)]


class Builder(HTMLParser):
    def __init__(self):
        super().__init__()
        self.root = self.open = Element(None, [], None)

    def handle_starttag(self, tag, attributes):
        element = Element(tag, attributes, self.open)
        self.open.children.append(element)
        if tag not in VOID:
            self.open = element

    def handle_endtag(self, tag):
        assert tag == self.open.tag, f"</{tag}> closes <{self.open.tag}>"
        self.open = self.open.parent

    def handle_data(self, data):
        self.open.children.append(data)


def read(page):
    builder = Builder()
    builder.feed(page.body)
    return builder.root


def crawl(visitor):
    """(link, page) of one page of each kind that links lead to: each path, and each view of the files."""
    seen, waiting = set(), ["/"]
    while waiting:
        link = waiting.pop().split("#")[0]
        address = urlsplit(link)
        query = parse_qs(address.query) if address.path == "/files" else {}
        kind = address.path, "share" in query, *query.get("view", ())
        if link.startswith("/") and kind not in seen:
            seen.add(kind)
            page = visitor.get(link)
            waiting += page.links
            yield link, page
