"""A report, read back as a browser would."""

from html.parser import HTMLParser

_TAGS = {
    *("html", "head", "meta", "title", "style", "body", "header", "nav", "main", "h1", "h2", "h3", "p", "a"),
    *("dl", "dt", "dd", "div", "table", "tr", "th", "td", "span", "wbr", "figure", "figcaption", "b"),
    *("svg", "g", "defs", "path", "use", "text", "clippath", "rect", "pattern"),
}


class Report(HTMLParser):
    """Reading one also checks that it can run nothing, and needs no other file."""

    def __init__(self, path):
        super().__init__()
        self.source, self.size = path.read_text(encoding="utf-8"), path.stat().st_size
        self.text, self.rows, self.plots, self.ids, self.links = "", [], {}, [], set()
        self._tag = self._row = self._plot = None
        self.feed(self.source)
        assert len(self.ids) == len(set(self.ids))
        assert self.links <= set(self.ids)
        assert "@import" not in self.source

    def handle_starttag(self, tag, attrs):
        assert tag in _TAGS
        self._tag = tag
        for name, value in attrs:
            assert not name.startswith("on") and name != "src"
            if name == "id":
                self.ids.append(value)
            if name.endswith("href"):
                assert value.startswith("#")
                self.links.add(value[1:])
            if name != "aria-label" and "url(" in value:
                self.links.add(value.partition("url(#")[2].partition(")")[0])
        if tag == "tr":
            self.rows.append(row := [])
            self._row = row
        elif tag in ("td", "th"):
            self._row.append("")
        elif tag == "svg":
            self._plot = self.plots[dict(attrs)["aria-label"]] = []

    def handle_endtag(self, tag):
        if tag == "tr":
            self._row = None
        elif tag == "svg":
            self._plot = None

    def handle_data(self, data):
        if self._plot is not None:
            self._plot += [data.strip()] * bool(data.strip())
        elif self._row:
            self._row[-1] += data
        elif self._tag != "style":
            self.text += data + " "

    def row(self, first):
        return next(row[1:] for row in self.rows if row[0] == first)
