import html
from html.entities import html5

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from indexcast.kernels.text.markup import PADDING, visible_text


def text_of(page):
    encoded = page.encode()
    out = np.full(len(encoded) + 2 * PADDING, 0xFF, np.uint8)
    size = visible_text(np.frombuffer(encoded + bytes(PADDING), np.uint8), len(encoded), out)
    assert size <= len(encoded)
    assert (out[-PADDING:] == 0xFF).all()
    return out[:size].tobytes().decode()


@pytest.mark.parametrize(
    ("page", "expected"),
    [
        ("<p>arti<b>fi</b><span style='x'>cial</span></p><P>next", "artificial next"),
        ("<tr><td>one</td><td>two<br/>three</td></tr>", "one two three"),
        ("<ix:nonNumeric name='a'>ma</ix:nonNumeric>chine", "machine"),
        ("<head><title>no</title><style>p>a{}</style></head><SCRIPT>if (a<b) '<p>no'</script >yes", "yes"),
        ("<script src='a'/><title/>yes", "yes"),
        ("ma<!-- <p> -> no -->chine <?xml no?><!DOCTYPE no>", "machine"),
        ("<a title=\"a > b\" alt = '>' it's>yes</a>", "yes"),
        ("1 < 2 <3 & AT&T", "1 < 2 <3 & AT&T"),
        ("<ix:header><ix:hidden>no</ix:hidden>no</ix:header>yes", "yes"),
        ('<div style="DISPLAY : None"><div>no</div>no &amp;</div>yes', "yes"),
        ('ma<span style="display:none">no<br></span>chine', "machine"),
        ('<div style="display:none"/>yes <img style="display:none">too', "yes too"),
        ('<p style="display:inline;border:none;mso-display:none">display:none</p>', "display:none"),
        ('<a title="We display none">yes</a> <b class="displaynone" style="color:red">too', "yes too"),
        ('<p data-style="display:none">yes<p title=" style=display:none">too', "yes too"),
        ('<p style="color:red" title="display:none">yes<p display:none>too', "yes too"),
        ("<p hidden id=a title='a=b'STYLE = 'background:url(?a=b);display:none'>no<p>yes", "yes"),
        ("<p id=a style=display:none class=b>no<p>yes", "yes"),
        ('<p style="display:none">no<p>yes', "yes"),
        ('<tr><td style="display:none">no<td>yes<td style="display:none">no<tr><td>too', "yes too"),
        ('<td style="display:none"><table><tr><td>no</table>no</td>yes', "yes"),
        ('<div><font style="display:none">no</div>yes', "yes"),
        ("yes<p class='cut", "yes"),
    ],
)
def test_visible_text(page, expected):
    assert " ".join(text_of(page).split()) == expected


def test_references_are_decoded_as_python_decodes_them():
    names = [f"&{name}" for name, characters in html5.items() if len(characters) == 1]
    others = "&#8217; &#x2019 &#X1F916; &#146; &#0; &#xD800; &#99999999999999999999;"
    page = " ".join([*names, others, "&#; &#x; &nbspx &ampere; &zzz;"])
    assert text_of(page) == html.unescape(page)


@pytest.mark.parametrize("reference", ["&#82", "&#x52"])
def test_only_digits_prolong_a_numeric_reference(reference):
    for following in map(chr, range(1, 256)):
        assert text_of(f"{reference}{following} ") == html.unescape(f"{reference}{following} ")


FRAGMENTS = [
    "<",
    ">",
    "</",
    "<p",
    "<td",
    "<!--",
    "-->",
    "<script>",
    "=",
    '"',
    "'",
    " ",
    "&",
    "#",
    "0",
    "é",
    "x" * 70,
]


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*FRAGMENTS, " style=display:none"]), max_size=30))
def test_broken_markup_stays_within_its_buffers_and_spoils_no_earlier_text(fragments):
    assert text_of("kept " + "".join(fragments)).startswith("kept ")
