"""A table of outcomes says which of them carry the information."""

from qfisynth._reports.tables import Rows, Tabular
from synth.reference.fisher import Distribution

_SHOWN, _NEVER = 32, 1e-13


class OutcomeTable(Tabular, list[dict[str, float | str]]):
    """Each row is a dict of an "outcome", its "probability", "slope", "fisher" and "share"."""

    @classmethod
    def of(cls, found: Distribution) -> "OutcomeTable":
        bits, parts = len(found.probabilities).bit_length() - 1, found.information()
        total = float(parts.sum()) or 1.0
        return cls(
            {
                "outcome": f"{k:0{bits}b}",
                "probability": max(0.0, float(found.probabilities[k])),
                "slope": float(found.slopes[k]),
                "fisher": float(parts[k]),
                "share": float(parts[k]) / total,
            }
            for k in (-parts).argsort(kind="stable")
            if found.probabilities[k] > _NEVER or parts[k] > 1e-9 * total
        )

    def _rows(self) -> Rows:
        forms = {"outcome": "", "probability": ".6f", "slope": "+.4g", "fisher": ".4g"}
        forms |= {"share": ".2%"}
        rows = [[format(row[name], form) for name, form in forms.items()] for row in self[:_SHOWN]]
        if rest := self[_SHOWN:]:
            share = sum(float(row["share"]) for row in rest)
            rows.append([f"{len(rest)} more", "", "", "", f"{share:.2%}"])
        return [list(forms), *rows]
