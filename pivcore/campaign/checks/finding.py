"""What the checks conclude."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from pivcore.notes import Consequence, Note

FORMAT_VERSION = 1
CONTRADICTED, DOUBTED = "settings_contradicted", "settings_doubted"


@dataclass(frozen=True)
class Finding:
    """One mistake, the stations that it spoils, and whether it rules their forces out."""

    message: str
    stations: tuple[float, ...]
    grave: bool = True

    @property
    def note(self) -> Note:
        if self.grave:
            return Note(CONTRADICTED, self.message, Consequence.NO_FORCE)
        return Note(DOUBTED, self.message)


def finding(evidence: str, cures: Sequence[str], stations: Iterable[float], *, grave: bool = True) -> Finding:
    """Word a finding: what the data show, and the one cure, or those between which they cannot choose."""
    if len(cures) == 1:
        advice = f"To fit the data, {cures[0]}."
    else:
        advice = f"The data cannot tell these cures apart: {'; or '.join(cures)}."
    return Finding(f"{evidence}. {advice}", tuple(stations), grave)


@dataclass
class Verdict:
    """The mistakes that were found, a line for each thing that was measured, and the rotor's speed in rad/s."""

    findings: list[Finding] = field(default_factory=list)
    measured: list[str] = field(default_factory=list)
    rotor_speed: tuple[float, float] | None = None

    def notes(self, station: float) -> list[Note]:
        return [each.note for each in self.findings if station in each.stations]

    @property
    def conclusion(self) -> str:
        if spoilt := sorted({station for each in self.findings if each.grave for station in each.stations}):
            names = ", ".join(f"{station:g}" for station in spoilt)
            return (
                f"The data contradict the settings, so no force is given at station{'s' * (len(spoilt) > 1)} {names}."
            )
        return "The data cast doubt on a setting." if self.findings else "Nothing in the data contradicts the settings."

    def to_dict(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, **asdict(self)}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Verdict":
        if (version := stored["format_version"]) > FORMAT_VERSION:
            raise ValueError(f"checks.json has format version {version}, from a newer pivcore. Upgrade pivcore.")
        findings = [Finding(each["message"], tuple(each["stations"]), each["grave"]) for each in stored["findings"]]
        speed = stored["rotor_speed"]
        return cls(findings, stored["measured"], speed and (speed[0], speed[1]))
