"""One entry of `copulas`: a pair copula as the user states it."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from uqdist.errors import StudyError, at
from uqdist.inputs.dependence.pair_copulas import FAMILIES, Gaussian, Rotated
from uqdist.inputs.imprecise.ranges import Range, as_interval, is_range
from uqdist.settings import OneOrMore, Settings, as_number, as_table, plain, shown

Family = Literal["gaussian", "student", "gumbel", "clayton", "frank", "independent"]
_OTHER_NAMES = {"normal": "gaussian", "t": "student", "student-t": "student", "independence": "independent"}
_OTHER_KEYS = {"rho": "theta", "parameter": "theta", "nu": "df", "dof": "df", "conditioning": "given"}
_ONE_TAIL = ("gumbel", "clayton")  # Only these change when they are rotated, and have no negative τ.
_STRONGEST = 0.99  # |τ|. Beyond it, one input is as good as a function of the other.
_NEGLIGIBLE = 1e-9  # |τ|, at which the formulas would divide by nearly 0
_MOST_COPULAS = 1000  # Each is evaluated at every point of a pool.


class StatedCopula(Settings):
    """The copula of two inputs, given some others. It has either `theta` or Kendall's `tau`."""

    pair: list[str]
    family: Family
    theta: float | list[float] | None = None
    tau: float | list[float] | None = None
    df: float | None = Field(default=None, ge=1, le=1000)
    rotation: int = 0
    given: Annotated[list[str], OneOrMore] = Field(default=[])

    @classmethod
    def _unknown_key(cls, key: str) -> str:
        return f"unknown key. Write {_OTHER_KEYS[key]}." if key in _OTHER_KEYS else super()._unknown_key(key)

    @model_validator(mode="after")
    def _is_a_member(self) -> Self:
        if len(set(self.pair)) != 2 or len(self.pair) != 2:
            raise StudyError(f"should be two different inputs, got {shown(self.pair)}.", "pair")
        if len({*self.pair, *self.given}) < 2 + len(self.given):
            raise StudyError("should be other inputs than the pair, each named once.", "given")
        if self.rotation not in (0, 90, 180, 270):
            raise StudyError(f"should be 0, 90, 180 or 270, got {self.rotation}.", "rotation")
        if self.rotation and self.family not in _ONE_TAIL:
            cause = "is for gumbel and clayton. The other families take a negative theta or tau."
            raise StudyError(cause, "rotation")
        if (self.df is None) == (self.family == "student"):
            raise StudyError("is for the student family alone, which requires it.", "df")
        stated = [key for key in ("theta", "tau") if getattr(self, key) is not None]
        if self.family == "independent":
            for key in stated:
                raise StudyError("an independent pair has no parameter.", key)
            return self
        if len(stated) != 1:
            raise StudyError("state either theta, or Kendall's tau.", "theta")
        with at(self.key):
            for value in (self.ends.low, self.ends.high):
                (self._check_tau if self.key == "tau" else self._check_theta)(value)
        return self

    def _check_tau(self, tau: float) -> None:
        if abs(tau) > _STRONGEST:
            raise StudyError(
                f"Kendall's tau must lie between -{_STRONGEST} and {_STRONGEST}, and is {tau:.4g}. For an "
                "input that another one fixes, write an expression."
            )
        if self.family in _ONE_TAIL and tau * self._sign < 0:
            rotations = "90 or 270" if tau < 0 else "0 or 180"
            raise StudyError(f"a {self.family} with tau = {shown(tau)} needs rotation = {rotations}.")

    def _check_theta(self, theta: float) -> None:
        if self.family in _ONE_TAIL and theta < (least := int(self.family == "gumbel")):
            raise StudyError(
                f"a {self.family} needs {least} or more, got {shown(theta)}. For negative dependence, add "
                "rotation = 90 or 270."
            )
        if self.family in ("gaussian", "student") and not -1 < theta < 1:
            raise StudyError(f"a {self.family} needs a correlation between -1 and 1, got {shown(theta)}.")
        self._check_tau(self.tau_at(theta))

    @property
    def _sign(self) -> int:
        return -1 if self.rotation in (90, 270) else 1

    @property
    def key(self) -> str:
        return "theta" if self.tau is None else "tau"

    @property
    def ends(self) -> Range:
        """Of the parameter that is stated. They are equal unless it is an interval."""
        value = getattr(self, self.key) or 0.0
        return Range.between(*(as_interval(value) if is_range(value) else (as_number(value),) * 2))

    def tau_at(self, value: float) -> float:
        if self.key == "tau" or self.family == "independent":
            return value
        return self._sign * FAMILIES[self.family].tau_of(value)

    def theta_at(self, value: float) -> float:
        return value if self.key == "theta" else FAMILIES[self.family].theta_of(self._sign * value)

    def at(self, value: float) -> Rotated:
        """The copula with this value of the stated parameter."""
        if self.family != "student" and abs(self.tau_at(value)) < _NEGLIGIBLE:
            return Rotated(Gaussian(0.0))
        return Rotated(FAMILIES[self.family](self.theta_at(value), self.df or 0.0), self.rotation)

    @property
    def label(self) -> str:
        return " and ".join(self.pair) + f" given {', '.join(self.given)}" * bool(self.given)


def family_name(name: object) -> object:
    return _OTHER_NAMES.get(text := name.strip().lower(), text) if isinstance(name, str) else name


def _as_copulas(entries: object) -> list[StatedCopula]:
    entries = [entries] if isinstance(entries, Mapping) else plain(entries)
    if not isinstance(entries, list) or len(entries) > _MOST_COPULAS:
        raise StudyError(f"should be a list of at most {_MOST_COPULAS:,} tables, got {shown(entries)}.")
    copulas = []
    for number, entry in enumerate(entries, start=1):
        with at(str(number)):
            if not isinstance(entry, StatedCopula):
                entry = {key: family_name(x) if key == "family" else x for key, x in as_table(entry).items()}
            copulas.append(StatedCopula.of(entry))
    return copulas


Copulas = Annotated[list[StatedCopula], BeforeValidator(_as_copulas)]
