"""The CSS cascade: what attributes, style sheets and ``style`` say of each element."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element

import cssselect2
import tinycss2
from tinycss2.color4 import parse_color

from cmcfd.case.text import excerpt
from cmcfd.errors import InputError

Style = Mapping[str, str]

# The inherited properties that matter here, with their initial values.
INITIAL = {
    **{"fill": "black", "fill-opacity": "1", "fill-rule": "nonzero", "clip-rule": "nonzero"},
    **{"stroke": "none", "stroke-opacity": "1", "stroke-width": "1", "stroke-dasharray": "none"},
    **{"color": "black", "visibility": "visible"},
}
_NAMESPACE = "{http://www.w3.org/2000/svg}"
_ATTRIBUTE, _SHEET, _INLINE, _IMPORTANT = 0, 1, 2, 3  # ranks in the cascade


@dataclass(frozen=True)
class Paint:
    """``colour`` is red, green and blue from 0 to 1, or None for a gradient or a pattern."""

    colour: tuple[float, ...] | None
    opacity: float


def tag(element: Element) -> str:
    """The name of an element. That of one from another namespace keeps its prefix."""
    return element.tag.removeprefix(_NAMESPACE)


def declared(root: Element, notes: list[str]) -> dict[Element, dict[str, str]]:
    """Each element's attributes, overridden by the rules that match it wherever those stand."""
    matcher, styles = cssselect2.Matcher(), {}
    for sheet in (element for element in root.iter() if tag(element) == "style"):
        is_css = sheet.get("type", "text/css").lower() in ("", "text/css")
        if is_css and _is_for_screen(sheet.get("media", ""), notes):
            for rule in _rules("".join(sheet.itertext()), notes):
                for selector in _selectors(rule, notes):
                    matcher.add_selector(selector, list(_declarations(rule.content, _SHEET)))
    for node in cssselect2.ElementWrapper.from_xml_root(root).iter_subtree():
        element = node.etree_element
        found = [(_ATTRIBUTE, name, value.strip()) for name, value in element.attrib.items()]
        found += [declaration for match in matcher.match(node) for declaration in match[-1]]
        found += _declarations(element.get("style", ""), _INLINE)
        styles[element] = {name: value for _, name, value in sorted(found, key=lambda own: own[0])}
    return styles


def computed(own: Style, parent: Style) -> dict[str, str]:
    """An element's own properties, with those that it inherits."""
    style = {name: parent[name] for name in (*INITIAL, *(n for n in parent if n[:2] == "--"))}
    style |= {name: value for name, value in own.items() if name[:2] == "--"}
    for name, value in own.items():
        if value.startswith("var("):
            variable, _, fallback = value[4:-1].partition(",")
            value = style.get(variable.strip(), fallback.strip() or "unset")
        word = value.lower()
        if word == "inherit" and name in ("x", "y", "width", "height"):
            raise unread(name, value)
        if word == "inherit" and name in parent:
            style[name] = parent[name]
        elif word == "initial" and name in INITIAL:
            style[name] = INITIAL[name]
        elif word not in ("", "inherit", "initial", "unset", "revert"):
            style[name] = value
    return style


def keyword(style: Style, name: str, default: str = "none") -> str:
    return style.get(name, default).lower()


def share(style: Style, name: str) -> float:
    """An opacity, from 0 to 1."""
    text = style.get(name, "1")
    try:
        return min(max(float(text.rstrip("%")) / (100 if text.endswith("%") else 1), 0), 1)
    except ValueError:
        raise unread(name, text) from None


def plain_paint(text: str, style: Style) -> Paint | None:
    """The paint of a CSS colour, or None for "none"."""
    if text.lower() in ("none", "context-fill", "context-stroke"):
        return None
    text = text.partition(" icc-color")[0]
    colour = parse_color(style["color"] if text.lower() == "currentcolor" else text)
    if colour is None or isinstance(colour, str):
        raise unread("colour", text)
    is_rgb = colour.space in ("srgb", "hsl", "hwb")
    return Paint(tuple(colour.to("srgb").coordinates) if is_rgb else None, colour.alpha)


def unread(name: str, value: str) -> InputError:
    return InputError(
        f"the {name} {excerpt(value)} is not read. Correct it, or save the drawing as plain SVG."
    )


def _is_for_screen(query: str, notes: list[str]) -> bool:
    media = {medium.strip().removeprefix("only ") for medium in query.lower().split(",")}
    if not (applies := bool(media & {"", "all", "screen"})) and media != {"print"}:
        notes.append(f"the styles for the medium {excerpt(query.strip())} are left out.")
    return applies


def _rules(sheet: Any, notes: list[str]) -> Iterator[Any]:
    for rule in tinycss2.parse_stylesheet(sheet, skip_comments=True, skip_whitespace=True):
        if rule.type == "qualified-rule":
            yield rule
        elif rule.type == "at-rule" and rule.lower_at_keyword == "media":
            if _is_for_screen(tinycss2.serialize(rule.prelude), notes):
                yield from _rules(rule.content or [], notes)
        elif rule.type == "at-rule" and rule.lower_at_keyword not in ("font-face", "charset"):
            notes.append(f"the style rule @{rule.at_keyword} is not read, and is left out.")


def _selectors(rule: Any, notes: list[str]) -> list[Any]:
    text = tinycss2.serialize(rule.prelude).strip()
    if any(token.type == "{} block" for token in rule.content):
        notes.append(f"the style rules nested in {excerpt(text)} are left out.")
    try:
        selectors = cssselect2.compile_selector_list(rule.prelude)
    except cssselect2.SelectorError:
        notes.append(f"the style rule for {excerpt(text)} is not read, and is left out.")
        return []
    return [selector for selector in selectors if selector.pseudo_element is None]


def _declarations(content: Any, rank: int) -> Iterator[tuple[int, str, str]]:
    for entry in tinycss2.parse_blocks_contents(content, skip_comments=True) if content else ():
        if entry.type == "declaration":
            name = entry.name if entry.name.startswith("--") else entry.lower_name
            value = tinycss2.serialize(entry.value).strip()
            yield rank + _IMPORTANT * entry.important, name, value
