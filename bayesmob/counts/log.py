"""The record of what the reader understood, ignored and doubts."""

from collections import Counter, defaultdict

from bayesmob.errors import listing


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

    def doubt(self, message: str, kind: str = "") -> None:
        """Something to warn about. Of one ``kind``, only the first is kept."""
        self._doubts.setdefault(kind or message, message)

    @property
    def doubts(self) -> list[str]:
        return list(self._doubts.values())

    def lines(self, topic: str, limit: int = 8) -> list[str]:
        facts = list(self._facts[topic].values())
        if len(facts) > limit:
            facts[limit:] = [f"and {len(facts) - limit:,} more"]
        if topic == "Ignored":
            facts += [f"{listing(names, 8)}: {reason}" for reason, names in self._ignored.items()]
        return facts + [
            f"{what}: {n:,}" for (key, what), n in self._tallies.items() if key == topic
        ]
