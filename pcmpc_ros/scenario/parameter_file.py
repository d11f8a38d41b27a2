"""Reads ROS parameter files by rcl's rules, which are not PyYAML's, and with better errors."""

from __future__ import annotations

import codecs
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from pcmpc_ros.errors import PcmpcError, closest

CONTROLLER, SIMULATOR, RECORDER = "pcmpc_controller", "pcmpc_simulator", "pcmpc_recorder"
WATCHDOG = "pcmpc_watchdog"
_KEY = "ros__parameters"
_TRUE = ("y", "Y", "yes", "Yes", "YES", "true", "True", "TRUE", "on", "On", "ON")
_FALSE = ("n", "N", "no", "No", "NO", "false", "False", "FALSE", "off", "Off", "OFF")
_FLOAT = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|\.?inf|infinity|\.?nan)", re.I | re.A)


class _Loader(yaml.BaseLoader):
    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()
        if isinstance(event, yaml.AliasEvent):
            raise _LineError(event, "ROS does not read aliases. Write the value out")
        node: Any = super().compose_node(parent, index)
        node.is_text = bool(getattr(node, "style", None) in ("'", '"')) or (
            getattr(event, "tag", None) == "tag:yaml.org,2002:str"
        )
        return node


class _LineError(Exception):
    def __init__(self, node: Any, message: str) -> None:
        super().__init__(f"line {node.start_mark.line + 1}: {message}")


@dataclass(frozen=True)
class Fault:
    """In place of a value that we would refuse. It may be another node's concern."""

    message: str


def _scalar(node: Any) -> Any:
    word = node.value
    if node.is_text:
        return word
    if not word:
        raise _LineError(node, "a name has no value. Give one, or remove the line")
    if word in _TRUE + _FALSE:
        return word in _TRUE
    if re.fullmatch(r"[-+]?0[0-7]+", word) and int(word, 8) != int(word):
        raise _LineError(node, f"ROS would read {word} as octal. Remove the leading zero")
    if re.fullmatch(r"[-+]?(0[xX][0-9a-fA-F]+|0+[0-7]?|[1-9][0-9]{0,17})", word):
        return int(word, 16 if "x" in word.lower() else 10)
    if _FLOAT.fullmatch(word):
        return float(re.sub(r"\.(?=[a-zA-Z]{3})", "", word))
    return word


def _value(name: str, node: Any) -> Any:
    if isinstance(node, yaml.ScalarNode):
        return _scalar(node)
    if not node.value or not all(isinstance(item, yaml.ScalarNode) for item in node.value):
        raise _LineError(
            node, f"ROS reads only flat lists that are not empty. Mend or remove {name}"
        )
    values = [_scalar(item) for item in node.value]
    kinds = {type(value) for value in values}
    if kinds == {int, float}:
        fix = f"Write every number with a decimal point: {[float(value) for value in values]}"
        raise _LineError(node, f"{name} mixes integers and decimals, which ROS refuses. {fix}")
    if len(kinds) > 1:
        fix = "Use one type, and quote names such as y and on, which are read as true"
        raise _LineError(node, f"the list {name} mixes types, which ROS refuses: {values}. {fix}")
    return values


def _entries(node: Any) -> Iterator[tuple[Any, Any]]:
    if not isinstance(node, yaml.MappingNode):
        raise _LineError(node, f"expected a node's name, then {_KEY}, then `name: value` lines")
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode):
            raise _LineError(key, "expected a name")
        yield key, value


def _parameters(node: Any, prefix: str = "") -> Iterator[tuple[str, Any, Any]]:
    for key, value in _entries(node):
        if isinstance(value, yaml.MappingNode):
            yield from _parameters(value, f"{prefix}{key.value}.")
        else:
            try:
                yield prefix + key.value, _value(key.value, value), key
            except _LineError as error:
                yield prefix + key.value, Fault(str(error)), key


def _sections(node: Any, pattern: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in _entries(node):
        if key.value == _KEY and pattern:
            yield pattern, value
        elif key.value == _KEY or not isinstance(value, yaml.MappingNode):
            raise _LineError(key, f"{key.value} must stand under a node's name and then `{_KEY}:`")
        else:
            yield from _sections(value, f"{pattern}/{key.value.strip('/')}")


def read_value(name: str, text: str) -> Any:
    """One value as typed on a command line. There, a list may mix integers and decimals."""
    try:
        node = yaml.compose(text, _Loader)
        if isinstance(node, yaml.SequenceNode):
            return [_value(name, item) for item in node.value]
        return _scalar(node) if isinstance(node, yaml.ScalarNode) else text
    except (yaml.YAMLError, _LineError):
        raise PcmpcError(f"cannot read the value of {name}: {text!r}") from None


def as_yaml(value: Any) -> str:
    """On one line, even in a comment: YAML breaks lines at more characters than JSON escapes."""

    def escaped(found: re.Match) -> str:
        return found[0] if found[0].isprintable() else f"\\U{ord(found[0]):08x}"

    return re.sub("[^ -~]", escaped, json.dumps(value, ensure_ascii=False))


def as_yaml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z_][\w.]*", name, re.ASCII) else as_yaml(name)


def write_parameter_file(path: Path, nodes: Mapping[str, Mapping[str, Any]]) -> None:
    lines = []
    for node, values in nodes.items():
        lines += [f"/**/{node}:", f"  {_KEY}:"]
        for entry in values.items():
            lines.append("    " + ": ".join(map(as_yaml, entry)))
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


class ParameterFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.sections: dict[str, dict[str, Any]] = {}
        try:
            for document in yaml.compose_all(self._text(), _Loader):
                for pattern, node in _sections(document) if document.value else ():
                    self._add(self.sections.setdefault(pattern, {}), node)
        except _LineError as error:
            raise PcmpcError(f"{path}, {error}") from None
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            raise PcmpcError(
                f"{path}, line {line}: not valid YAML: {error.problem}. "
                "Check the colons and brackets, and indent with spaces"
            ) from None
        except (yaml.YAMLError, RecursionError) as error:
            raise PcmpcError(f"{path} is not YAML text: {str(error).splitlines()[0]}") from None

    @staticmethod
    def _add(section: dict[str, Any], node: Any) -> None:
        for name, value, key in _parameters(node):
            if name in section and section[name] != value:
                value = Fault(str(_LineError(key, f"{name} is given twice. Remove one")))
            section[name] = value

    def checked(self, value: Any) -> Any:
        if isinstance(value, Fault):
            raise PcmpcError(f"{self.path}, {value.message}")
        return value

    def _text(self) -> str:
        try:
            data = self.path.read_bytes()
        except OSError as error:
            raise PcmpcError(
                f"cannot read the parameter file {self.path}: {error.strerror}"
            ) from None
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        try:
            text = data.decode("utf-16" if wide else "utf-8-sig")
        except UnicodeDecodeError as error:
            line = data[: error.start].count(b"\n") + 1
            raise PcmpcError(
                f"{self.path}, line {line}: not UTF-8. Save the file as UTF-8"
            ) from None
        if "\0" in text:
            raise PcmpcError(f"{self.path} is not UTF-8 text. Save the file as UTF-8")
        if found := re.search(r"^[^#'\"\n]*\xa0", text, flags=re.M):
            line = text[: found.end()].count("\n") + 1
            raise PcmpcError(f"{self.path}, line {line}: a non-breaking space. Type a plain one")
        # rcl takes a tab after a value or a colon, where PyYAML does not.
        return re.sub(r"(?<=:)\t+|[ \t]+(?=\r?$|#)", lambda m: " " * len(m[0]), text, flags=re.M)

    def first_fault(self) -> str:
        """The likeliest reason why ROS refuses the file. It does read an empty list."""
        values = (value for section in self.sections.values() for value in section.values())
        faults = sorted(
            (v.message for v in values if isinstance(v, Fault)), key=lambda m: "mixes" not in m
        )
        return f"{self.path}, {faults[0]}" if faults else ""

    def patterns_for(self, node: str) -> list[str]:
        """The sections that apply to the node of this full name, in the order that ROS reads."""

        def regex(pattern: str) -> str:
            return re.escape(pattern).replace(r"/\*\*", r"(/\w+)*").replace(r"/\*", r"/\w+")

        return [pattern for pattern in self.sections if re.fullmatch(regex(pattern), node)]

    def require_section_for(self, node: str, optional: bool = False) -> None:
        """ROS ignores a section under a wrong name without a word. This does not."""
        name, matching = node.rpartition("/")[2], self.patterns_for(node)
        if any(pattern.endswith(name) for pattern in matching):
            return
        others = {CONTROLLER, SIMULATOR, RECORDER, WATCHDOG} - {name}
        last_parts = {pattern.rpartition("/")[2] for pattern in self.sections} - others
        if closest(name, last_parts) or not (matching or optional):
            raise PcmpcError(
                f"{self.path} has no section for the node {node}. Its sections: "
                f"{', '.join(self.sections) or 'none'}. Use `/**/{name}:`, which fits any namespace"
            )
