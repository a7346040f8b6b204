"""A page as a browser's parser sees it."""

from html.parser import HTMLParser

NAMES = ["<script>alert(1)</script>", "$x$", r"$\bad{$", '"></td>&amp;', "神经元", "{{ 7 * 7 }}"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.pictures, self.texts = set(), [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        named = dict(attributes)
        self.tags.add(tag)
        self.links += [named[name] for name in ("src", "href") if name in named]
        if tag == "img":
            self.pictures.append(named["alt"])

    def handle_data(self, text):
        if text.strip():
            self.texts.append(text)
