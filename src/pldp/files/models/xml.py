"""XML with line numbers, and without entities."""

import re
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from pldp.base.arrays import Floats
from pldp.base.errors import ModelError, quoted, suggestion
from pldp.files.models.numbers import BadNumber, parse_numbers, without_commas
from pldp.files.models.xml_repair import repaired

DEEPEST = 50
_NO_ENTITIES = "XML entities are not supported"


@dataclass(slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    text: str = ""

    def fail(self, cause: str) -> NoReturn:
        raise ModelError(f"line {self.line}: {cause}")

    def expect(self, *tags: str) -> None:
        """Refuse any other child, so that nothing in a file is silently ignored."""
        for child in self.children:
            if child.tag not in tags:
                child.fail(f"unknown element {quoted(child.tag)} in <{self.tag[:40]}>{suggestion(child.tag, tags)}")

    def all(self, *tags: str) -> list["Element"]:
        return [child for child in self.children if child.tag in tags]

    def one(self, *tags: str) -> "Element":
        found = self.all(*tags)
        if len(found) != 1:
            self.fail(f"<{self.tag[:40]}> needs exactly one <{'> or <'.join(tags)}>, and has {len(found)}")
        return found[0]

    def words(self) -> list[str]:
        self.expect()
        return self.text.split()

    def numbers(self, count: int) -> Floats:
        self.expect()
        try:
            numbers = parse_numbers(without_commas(self.text))
        except BadNumber as error:
            line = self.line + self.text.count("\n", 0, error.position)
            raise ModelError(f"line {line}: {error}") from None
        if len(numbers) != count:
            self.fail(f"<{self.tag[:40]}> needs {count} number{'s' * (count != 1)} but has {len(numbers)}")
        return numbers

    def integer(self, name: str, limit: int) -> int:
        text = self.attribute(name)
        if not re.fullmatch(r"[0-9]{1,18}", text) or int(text) >= limit:
            self.fail(f"'{name}' must be a whole number below {limit}, not {quoted(text)}")
        return int(text)

    def attribute(self, name: str) -> str:
        if name not in self.attributes:
            self.fail(f"<{self.tag[:40]}> needs the attribute '{name}'")
        return self.attributes[name].strip()


def parse_xml(text: str) -> Element:
    """The root element. Namespaces are not resolved, so a malformed declaration of one does no harm."""
    try:
        # The text is decoded already, and people leave blank lines before the declaration.
        return _parsed(re.sub(r"\A\s*<\?xml[^>]*>", lambda found: "\n" * found[0].count("\n"), text))
    except expat.ExpatError:
        pass
    try:
        return _parsed(repaired(text))
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        if cause == expat.errors.XML_ERROR_UNDEFINED_ENTITY:
            raise ModelError(f"line {error.lineno}: {_NO_ENTITIES}; write a plain & as &amp;") from None
        raise ModelError(f"line {error.lineno}: not valid XML: {cause}") from None


def _parsed(text: str) -> Element:
    parser = expat.ParserCreate()
    parser.buffer_text = True
    path = [Element("", {}, 0)]
    texts = [list[str]()]

    def refuse(cause: str) -> NoReturn:
        raise ModelError(f"line {parser.CurrentLineNumber}: {cause}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(path) > DEEPEST:
            refuse(f"elements are nested more than {DEEPEST} deep")
        path[-1].children.append(Element(tag, attributes, parser.CurrentLineNumber))
        path.append(path[-1].children[-1])
        texts.append([])

    def entity(*_: object) -> None:
        refuse(_NO_ENTITIES)

    def comment(content: str) -> None:
        if not texts[-1] or texts[-1][-1][-1:].isspace():  # An error in a table is placed by counting its line ends.
            texts[-1].append("\n" * content.count("\n") or " ")

    def end(_: str) -> None:
        path.pop().text = "".join(texts.pop())

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = lambda data: texts[-1].append(data)
    parser.CommentHandler = comment
    parser.EntityDeclHandler = parser.SkippedEntityHandler = entity
    parser.Parse(text, True)
    return path[0].children[0]
