import gzip
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from twin.config.loader import load_config
from twin.errors import InputError
from twin.service.web.page.drawing import read_drawing

OPEN = '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" viewBox="0 0 9 9">'
PART = '<rect id="main_rope" width="5" height="5"/>'
PLAIN = f"{OPEN}{PART}<text>Größe</text></svg>"

INKSCAPE = """<?xml version="1.0" encoding="UTF-8" standalone="no"?>
<!-- Created with Inkscape -->
<svg:svg width="25.4mm" height="1in" version="1.1" id="svg5" inkscape:version="1.2"
  xmlns:svg="http://www.w3.org/2000/svg"
   xmlns:inkscape="http://www.inkscape.org/namespaces/inkscape"
     xmlns:sodipodi="http://sodipodi.sourceforge.net/DTD/sodipodi-0.dtd">
  <sodipodi:namedview id="namedview7" pagecolor="#ffffff"/><svg:metadata><title>a title</title></svg:metadata>
  <svg:g inkscape:label="Layer 1" inkscape:groupmode="layer" transform="translate(-1.5,2) rotate(3)">
    <svg:rect id="main_rope" fill="red"
      style="fill:#808080;stroke-width:0.26;-inkscape-stroke:none;marker-end:url(#Arrow)"/>
  </svg:g>
</svg:svg>"""

ILLUSTRATOR = """<?xml version="1.0" encoding="iso-8859-1"?>
<!DOCTYPE svg PUBLIC "-//W3C//DTD SVG 1.1//EN" "svg11.dtd" [
    <!ENTITY ns_svg "http://www.w3.org/2000/svg">
    <!ENTITY ns_ai "http://ns.adobe.com/AdobeIllustrator/10.0/">
]>
<svg xmlns="&ns_svg;" xmlns:i="&ns_ai;" x="0px" viewBox="0 0 96 96"
  style="enable-background:new 0 0 96 96;" xml:space="preserve">
<style type="text/css"><![CDATA[ /* classes */ .st0,.st1{fill:red;stroke-width:0.26;} .st1{fill:#808080;}
  ]]></style>
<switch><foreignObject requiredExtensions="&ns_ai;"><i:aipgfRef/></foreignObject>
<g i:extraneous="self"><rect id="main_x5F_rope_1_"
  class="st1 st0"/></g></switch><i:aipgf>eJzs</i:aipgf></svg>"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("drawing") / "rig.svg"

    def read(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_drawing(path, ["main_rope"])

    return read


def elements(node):
    yield node
    for child in node[2]:
        yield from () if isinstance(child, str) else elements(child)


@pytest.mark.parametrize("example", ["turbine", "beam", "plate", "bridge"])
def test_a_shipped_drawing_shows_every_component(example):
    model = load_config(example).models[example]
    drawn = {
        each[1].get("data-part") for each in elements(read_drawing(model.drawing, list(model.components)))
    }
    assert drawn == {None, *model.components}


@pytest.mark.parametrize(
    "saved",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        f'<?xml version="1.0" encoding="UTF-8"?>{PLAIN}'.encode("utf-16"),
        f'<?xml version="1.0" encoding="UTF-16"?>{PLAIN}'.encode(),
        f"<?xml version='1.0' encoding='windows-1252'?>{PLAIN}".encode("cp1252"),
        f'<?xml version="1.0" encoding="GB18030"?>{PLAIN}'.encode("gb18030"),
        f'\r\n<?xml version="1.0"?>\r\n<!DOCTYPE svg PUBLIC "-//W3C//EN" "svg11.dtd">\r\n{PLAIN}\r\n',
        PLAIN.replace(' xmlns="http://www.w3.org/2000/svg"', ""),
    ],
    ids=lambda _: "",
)
def test_the_way_a_file_is_saved_changes_nothing(read, saved):
    assert read(saved) == read(PLAIN)
    assert read(saved)[2][1] == ["text", {}, ["Größe"]]


@pytest.mark.parametrize("export", [INKSCAPE, ILLUSTRATOR], ids=["inkscape", "illustrator"])
def test_an_editors_export_keeps_its_looks_and_its_parts(read, export):
    drawing = read(export)
    assert drawing[1]["viewBox"] == "0 0 96 96" and {each[0] for each in elements(drawing)} == {
        "svg",
        "g",
        "rect",
    }
    [part] = [each[1] for each in elements(drawing) if each[0] == "rect"]
    assert part.items() >= {"data-part": "main_rope", "fill": "#808080", "stroke-width": "0.26"}.items()


def test_a_clone_becomes_a_copy_that_can_have_a_colour_of_its_own(read):
    clone = '<use id="main_rope" xlink:href="#bolt" x="2" transform="scale(2)"/>'
    assert read(f'{OPEN}<defs><circle id="bolt" r="1"/></defs>{clone}</svg>')[2][1] == [
        "g",
        {"id": "main_rope", "data-part": "main_rope", "transform": "scale(2) translate(2 0)"},
        [["circle", {"r": "1"}, []]],
    ]


def test_only_shapes_and_text_pass(read):
    picture = "data:image/png;base64,AAAA"
    drawing = read(
        f"""{OPEN}<script>x()</script><style>@import "x.css";
          rect {{fill: url(x.svg#a); position: fixed}}</style>
        <a xlink:href="javascript:x()"><set attributeName="href" to="javascript:x()"/></a>
        <rect id="main_rope" onclick="x()" class="banner" data-level="safe"
          stroke="u\\72l(x)" clip-path="URL (x)"/>
        <use href="other.svg#a"/><image href="x.png"/><image href="data:image/svg+xml;base64,AAAA"/>
        <image href="{picture}"/><foreignObject><p>x</p></foreignObject>
        <marker id="m"><path marker-end="url(#m)"/></marker><path fill="url('#shade')"
          stroke="rgb(1, 2, 3)"/></svg>"""
    )
    assert drawing[2] == [
        ["g", {}, []],
        ["rect", {"id": "main_rope", "data-part": "main_rope"}, []],
        ["g", {}, []],
        ["image", {}, []],
        ["image", {}, []],
        ["image", {"href": picture}, []],
        ["marker", {"id": "m"}, [["path", {}, []]]],
        ["path", {"fill": "url(#shade)", "stroke": "rgb(1, 2, 3)"}, []],
    ]


DOUBLINGS = "".join(f'<g id="g{n + 1}"><use href="#g{n}"/><use href="#g{n}"/></g>' for n in range(25))


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("", "not well-formed"),
        (PLAIN[:-3], "line 1, column"),
        (PLAIN.encode("cp1252"), "not text in utf-8"),
        (gzip.compress(PLAIN.encode(), mtime=0), "plain SVG"),
        (f'<?xml version="1.0" encoding="rot13"?>{PLAIN}', "not text in rot13"),
        ("<html/>", "does not start with <svg>"),
        (f'<svg width="100%" height="100%">{PART}</svg>', "viewBox"),
        (f"{OPEN}<rect/></svg>", "ids such as main_rope"),
        (f'<!DOCTYPE svg [<!ENTITY a SYSTEM "rig.svg">]>{OPEN}&a;</svg>', "external entities"),
        (f'<!DOCTYPE svg [<!ENTITY a "x"><!ENTITY b "&a;&a;">]>{OPEN}&b;</svg>', "nested"),
        (f'<!DOCTYPE svg [<!ENTITY a "{"x" * 500}">]>{OPEN}{"&a;" * 10_000}</svg>', "entities stand for"),
        (f'{OPEN}<g id="loop"><use href="#loop"/></g></svg>', "nests over"),
        (f"{OPEN}{'<g>' * 5000}{'</g>' * 5000}</svg>", "nests over"),
        (f'{OPEN}<rect id="g0"/>{DOUBLINGS}</svg>', "20,000 elements"),
        (f'{OPEN}<path id="g0" d="{"M0 0" * 50_000}"/>{DOUBLINGS}</svg>', "copies written out"),
        (" " * (5 << 20), "over 4 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_a_bad_drawing_is_named_with_its_cause(read, content, said):
    with pytest.raises(InputError, match=rf"rig\.svg: .*{said}"):
        read(content)


@given(
    st.sampled_from([INKSCAPE, ILLUSTRATOR]), st.integers(0, 700), st.integers(0, 20), st.binary(max_size=4)
)
def test_a_damaged_file_gives_a_drawing_or_an_error(read, export, at, lost, noise):
    with suppress(InputError):
        assert read(export[:at].encode() + noise + export[at + lost :].encode())[0] == "svg"
