"""Define one row of the table in `settings`, and check and parse the values that it takes."""

import re
from dataclasses import dataclass
from numbers import Real

from rtrest.errors import UsageError

Value = bool | int | float | str

_SWITCH_WORDS = {"true": True, "on": True, "yes": True, "1": True}
_SWITCH_WORDS |= {"false": False, "off": False, "no": False, "0": False}


@dataclass(frozen=True)
class Parameter:
    key: str
    default: Value
    label: str
    help: str
    unit: str = ""
    low: float = 0.0
    high: float = 0.0
    choices: tuple[str, ...] = ()
    # Pairs of a key and values. This setting has an effect only if each key has one of its values.
    needs: tuple[tuple[str, tuple[Value, ...]], ...] = ()

    @property
    def allowed(self) -> str:
        if isinstance(self.default, bool):
            return "true or false"
        if self.choices:
            return "one of " + ", ".join(self.choices)
        kind = "a whole number" if isinstance(self.default, int) else "a number"
        return f"{kind} from {self.low:g} to {self.high:g} {self.unit}".rstrip()

    def matters(self, settings: object) -> bool:
        """Return whether this parameter has any effect, given the other settings."""
        return all(getattr(settings, key) in values for key, values in self.needs)

    def check(self, value: object) -> Value:
        """Return the value in this parameter's own type, or refuse it."""
        if isinstance(self.default, bool):
            if isinstance(value, bool):
                return value
        elif self.choices:
            if isinstance(value, str) and value.strip().lower() in self.choices:
                return value.strip().lower()
        elif isinstance(value, Real) and not isinstance(value, bool) and self._is_in_range(value):
            number = float(value)
            if isinstance(self.default, float):
                return number
            if number.is_integer():
                return int(number)
        comma = isinstance(value, str) and re.fullmatch(r"-?\d+,\d+", value)
        cure = "; write a decimal point, not a decimal comma" if comma else ""
        raise UsageError(f"{self.key} must be {self.allowed}, not {value!r:.60}{cure}")

    def parse(self, text: str) -> Value:
        """Read a value as it is typed after `--set KEY=`."""
        text = text.strip().strip("\"'")
        if isinstance(self.default, bool):
            return self.check(_SWITCH_WORDS.get(text.lower(), text))
        try:
            value: object = float(text)
        except ValueError:
            value = text
        return self.check(value)

    def _is_in_range(self, number: Real) -> bool:
        return not number < self.low and number <= self.high  # false for NaN
