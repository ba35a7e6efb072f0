"""A YAML loader that gives up before a text, or what its aliases stand for, grows too large."""

from typing import Any

import yaml

# A whole robot's parameters are a few thousand values. These take seconds to parse.
MOST_CHARACTERS, _MOST_VALUES = 4_000_000, 200_000
# Parameters nest about five deep, and Python's stack ends at a few hundred.
_DEEPEST = 100


class YamlLimitError(yaml.YAMLError):
    """Valid YAML that is too large. The text gives the line and the remedy."""


class BoundedLoader(yaml.SafeLoader):
    """Counts an alias as all that it stands for, without expanding it."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = self._values = self._characters = 0
        self._anchored: dict[str, tuple[int, int]] = {}

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node | None:
        event = self.peek_event()  # type: ignore[no-untyped-call]
        values, characters = self._values, self._characters
        line = f"line {event.start_mark.line + 1}"
        if self._depth >= _DEEPEST:
            raise YamlLimitError(f"{line}: it nests more than {_DEEPEST} deep. Flatten it.")
        self._depth += 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        if not isinstance(event, yaml.AliasEvent):
            self._count(line, 1, len(event.value) if isinstance(event, yaml.ScalarEvent) else 0)
            if event.anchor:
                self._anchored[event.anchor] = self._values - values, self._characters - characters
        elif event.anchor in self._anchored:
            self._count(line, *self._anchored[event.anchor])
        else:
            raise YamlLimitError(f"{line}: *{event.anchor} is inside its own anchor. Remove it.")
        return node

    def _count(self, line: str, values: int, characters: int) -> None:
        self._values += values
        self._characters += characters
        if self._values > _MOST_VALUES or self._characters > MOST_CHARACTERS:
            raise YamlLimitError(
                f"{line}: with its aliases written out, it has more than {_MOST_VALUES:,} values "
                f"or {MOST_CHARACTERS:,} characters. Use fewer nested aliases, or shorter lists."
            )
