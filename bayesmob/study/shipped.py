"""The study files that come with the package."""

from pathlib import Path


def shipped_study(name: str) -> Path:
    """The study file of ``models/<name>``, which a wheel carries inside the package."""
    package = Path(__file__).parents[1]
    in_wheel = package / "_models" / name / "study.toml"
    return in_wheel if in_wheel.exists() else package.parent / "models" / name / "study.toml"
