"""The record of what the reader understood, ignored and doubts."""

from collections import Counter, defaultdict

from bayesmob.errors import listing

_MOST_FACTS = 8


class Log:
    """Collects statements from many files, and says each once."""

    def __init__(self) -> None:
        self._facts: dict[str, dict[str, str]] = defaultdict(dict)
        self._ignored: dict[str, dict[str, None]] = defaultdict(dict)
        self._tallies: Counter[tuple[str, str]] = Counter()
        self._doubts: dict[str, str] = {}

    def say(self, topic: str, fact: str, kind: str = "") -> None:
        """State a fact. Of one ``kind``, only the first is kept."""
        self._facts[topic].setdefault(kind or fact, fact)

    def tally(self, topic: str, what: str, number: float) -> None:
        """Add to a number, which is said as "<what>: <number>"."""
        if number:
            self._tallies[topic, what] += round(number)

    def ignore(self, name: str, reason: str) -> None:
        self._ignored[reason][name] = None

    def unignore(self, name: str) -> None:
        """A column that was empty in one file had counts in another."""
        self._ignored["empty"].pop(name, None)

    def doubt(self, message: str, kind: str = "") -> None:
        """Something to warn about. Of one ``kind``, only the first is kept."""
        self._doubts.setdefault(kind or message, message)

    @property
    def doubts(self) -> list[str]:
        return list(self._doubts.values())

    def lines(self, topic: str) -> list[str]:
        facts = list(self._facts[topic].values())
        if len(facts) > _MOST_FACTS:
            facts[_MOST_FACTS:] = [f"and {len(facts) - _MOST_FACTS:,} more"]
        if topic == "Ignored":
            facts += [
                f"{listing(names, 6)}: {why}" for why, names in self._ignored.items() if names
            ]
        tallies = self._tallies.items()
        return facts + [f"{what}: {number:,}" for (key, what), number in tallies if key == topic]
