"""What the checks conclude."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from pivcore.campaign.check_settings import Check
from pivcore.campaign.settings import Campaign
from pivcore.notes import Consequence, Note

FORMAT_VERSION = 2
CONTRADICTED, DOUBTED, OVERRULED, MISREAD = (
    "settings_contradicted",
    "settings_doubted",
    "check_overruled",
    "blade-misread",
)
WIDEST = 0.5  # the greatest relative uncertainty that the loads take


@dataclass(frozen=True)
class Finding:
    """What a check found, and the stations that it concerns. `code` is that of its warning."""

    message: str
    stations: tuple[float, ...]
    code: str = CONTRADICTED

    @property
    def grave(self) -> bool:
        """Whether it rules the stations' forces out."""
        return self.code == CONTRADICTED

    @property
    def note(self) -> Note:
        return Note(self.code, self.message, Consequence.NO_FORCE if self.grave else Consequence.CAUTION)


def finding(evidence: str, cures: Sequence[str], stations: Iterable[float], *, grave: bool = True) -> Finding:
    """Word a finding: what the data show, and the one cure, or those between which they cannot choose."""
    if len(cures) == 1:
        advice = f"To fit the data, {cures[0]}."
    else:
        advice = f"The data cannot tell these cures apart: {'; or '.join(cures)}."
    return Finding(f"{evidence}. {advice}", tuple(stations), CONTRADICTED if grave else DOUBTED)


def way_out(check: Check) -> str:
    return f'If you know the settings to be right, add "{check}" to overrule in [checks].'


def overruled_note(check: Check, message: str) -> Note:
    return Note(OVERRULED, f"the check '{check}' is overruled in [checks]. It found that {message}")


@dataclass
class Verdict:
    """The mistakes that were found, a line for each thing that was measured, and the rotor's speed in rad/s.

    `margins` are relative uncertainties by their names in [loads], for settings that may be wrong but need not be.
    `overruled` names the checks that the user has ruled out.
    """

    findings: list[Finding] = field(default_factory=list)
    measured: list[str] = field(default_factory=list)
    rotor_speed: tuple[float, float] | None = None
    margins: dict[str, float] = field(default_factory=dict)
    overruled: tuple[str, ...] = ()

    def add(self, check: Check, found: Finding) -> None:
        """Keep what a check found, as a mere warning if the user overrules it."""
        if check in self.overruled:
            self.findings.append(Finding(overruled_note(check, found.message).message, found.stations, OVERRULED))
        else:
            self.findings.append(replace(found, message=f"{found.message} {way_out(check)}"))

    def allow_for(self, check: Check, offset: float, by_chance: float, *settings: str) -> None:
        """Share among `settings` the part of a relative `offset` that exceeds what may arise `by_chance`."""
        excess = math.sqrt(max(offset**2 - by_chance**2, 0)) * (check not in self.overruled)
        if share := round(excess / math.sqrt(len(settings)), 3):  # so that a further station seldom changes the loads
            self.margins |= {name: max(share, self.margins.get(name, 0)) for name in settings}

    def applied_to(self, campaign: Campaign) -> Campaign:
        """Return the campaign with the `margins` added to the uncertainties of its loads, and the `assumptions`."""
        loads = campaign.loads
        wider: dict[str, Any] = {
            name: min(math.hypot(getattr(loads, name), margin), WIDEST) for name, margin in self.margins.items()
        }
        return replace(campaign, loads=replace(loads, **wider), assumed=(*campaign.assumed, *self.assumptions))

    def notes(self, station: float) -> list[Note]:
        return [each.note for each in self.findings if station in each.stations]

    @property
    def conclusion(self) -> str:
        if spoilt := sorted({station for each in self.findings if each.grave for station in each.stations}):
            names = ", ".join(f"{station:g}" for station in spoilt)
            return (
                f"The data contradict the settings, so no force is given at station{'s' * (len(spoilt) > 1)} {names}."
            )
        codes = {each.code for each in self.findings}
        if OVERRULED in codes:
            return "The data speak against a setting, but that check is overruled."
        return (
            "The data cast doubt on a setting." if DOUBTED in codes else "Nothing in the data contradicts the settings."
        )

    @property
    def assumptions(self) -> list[str]:
        """What the loads take for granted because of the checks."""
        lines = [f"the check '{name}' is overruled, so the settings hold whatever it finds" for name in self.overruled]
        if added := " and ".join(f"{name} = {margin:g}" for name, margin in self.margins.items()):
            lines.append(f"the error bars take in {added}, since the data differ from the settings")
        return lines

    @property
    def sentences(self) -> list[str]:
        """What was measured, what follows for the loads, and the conclusion."""
        return [*self.measured, *(f"{line[0].upper()}{line[1:]}." for line in self.assumptions), self.conclusion]

    def to_dict(self) -> dict[str, Any]:
        findings = [asdict(each) | {"grave": each.grave} for each in self.findings]
        return {"format_version": FORMAT_VERSION, **asdict(self), "findings": findings}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Verdict":
        if (version := stored["format_version"]) > FORMAT_VERSION:
            raise ValueError(f"checks.json has format version {version}, from a newer pivcore. Upgrade pivcore.")
        findings = [
            Finding(
                each["message"], tuple(each["stations"]), each.get("code", CONTRADICTED if each["grave"] else DOUBTED)
            )
            for each in stored["findings"]
        ]
        speed, overruled = stored["rotor_speed"], tuple(stored.get("overruled", ()))
        return cls(findings, stored["measured"], speed and (speed[0], speed[1]), stored.get("margins", {}), overruled)
