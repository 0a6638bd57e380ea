"""Mend the slips that people make in XML and that SARSOP's parser lets pass. Every line keeps its number."""

import re

_NAME = r"[^\W\d][\w:.-]*+"
_VALUE = r"""(?:"[^"]*+"|'[^']*+'|(?:[^\s"'<>/]|/(?!>))+)"""
_ATTRIBUTE = re.compile(rf"(\s*+{_NAME}\s*+=\s*+)({_VALUE})")
_MARKUP = re.compile(
    r"(?P<comment><!--.*?-->)"
    r"|(?P<declaration><\?xml\s[^<>]*+>)"
    r"|<!\[CDATA\[.*?(?:\]\]>|\Z)|<\?.*?(?:\?>|\Z)|<!--.*"
    rf"|<(?P<tag>{_NAME})(?P<attributes>(?>\s*+{_NAME}\s*+=\s*+{_VALUE})*)(?P<close>\s*+/?>)"
    rf"|(?P<end></{_NAME}\s*+>)"
    r"|(?P<stray>&(?!#?\w++;)|<(?=[\s\d=.-]))",
    re.DOTALL,
)
_BARE = re.compile(r"&(?!#?\w++;)|[<\"]")


def repaired(text: str) -> str:
    """The text with comments emptied, attributes quoted, bare `&` and `<` escaped, and text after the root cut off.

    An element after the root may be part of the model, so it stays for the parser to refuse.
    """
    parts = list[str]()
    depth = 0
    position = 0
    is_after_root = False
    for found in _MARKUP.finditer(text):
        before = text[position : found.start()]
        position = found.end()
        if is_after_root and not found["tag"]:
            parts.append(_line_ends(before + found[0]))
            continue
        parts += (_line_ends(before) if is_after_root else before, _mended(found))
        if found["end"]:
            depth -= 1
            is_after_root = depth == 0
        elif found["tag"] and not found["close"].endswith("/>"):
            depth += 1
    return "".join(parts) + ("" if is_after_root else text[position:])


def _mended(found: re.Match[str]) -> str:
    if found["comment"] or found["declaration"]:
        return f"<!--{_line_ends(found[0])}-->"
    if found["attributes"]:
        return f"<{found['tag']}{_ATTRIBUTE.sub(_quoted, found['attributes'])}{found['close']}"
    return _escaped(found) if found["stray"] else found[0]


def _quoted(attribute: re.Match[str]) -> str:
    value = attribute[2][1:-1] if attribute[2][0] in "\"'" else attribute[2]
    return f' {attribute[1]}"{_BARE.sub(_escaped, value)}"'


def _escaped(found: re.Match[str]) -> str:
    return f"&#{ord(found[0])};"


def _line_ends(text: str) -> str:
    return "\n" * text.count("\n")
