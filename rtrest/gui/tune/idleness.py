"""The Tune page's notes on why a control has no effect, and what would give it one."""

from collections import Counter
from collections.abc import Sequence

from rtrest.blind.events.checks import INDEPENDENT_COHERENCE, REASONS
from rtrest.blind.events.event import Event
from rtrest.config.parameter import Parameter, Value
from rtrest.config.settings import PARAMETERS, THESIS_KEYS, Settings, thesis_beside


def why_idle(row: Parameter, settings: Settings) -> str:
    """Return why a control has no effect, or an empty string if it has one."""
    of_the_thesis = row.key in THESIS_KEYS
    if row.matters(settings):
        return ""
    if of_the_thesis and settings.show_thesis:
        settings = thesis_beside(settings)
    steps = [
        _step(key, wanted) for key, wanted in row.needs if getattr(settings, key) not in wanted
    ]
    if steps and of_the_thesis and row.matters(thesis_beside(settings)):
        return f"Only the thesis uses it; {_step('show_thesis', (True,))}."
    return f"Idle until you {' and '.join(steps)}." if steps else ""


def why_weak(row: Parameter, settings: Settings) -> str:
    """Return why a control that does act may seem not to."""
    if row.key == "disable_estimation":
        return "The other controls act once this is off." if settings.disable_estimation else ""
    if row.key == "simple_margin_db" and settings.use_knee_point:
        return f"Seldom acts until you {_step('use_knee_point', (False,))}."
    if row.key == "transient_coherence" and settings.transient_coherence <= INDEPENDENT_COHERENCE:
        return f"No test until you raise it above {INDEPENDENT_COHERENCE:g}."
    if row.key == THESIS_KEYS[0] and settings.use_network and not settings.show_thesis:
        return f"The network heeds none of these; to see them act, {_step('show_thesis', (True,))}."
    return ""


def describe_material(events: Sequence[Event], two_ears: bool) -> str:
    """Return a sentence on the events that the thesis's controls can act on."""
    reasons = Counter(event.reason for event in events if event.reason)
    accepted = len(events) - reasons.total()
    if not events:
        words = "There is no event to act on yet: clap, or lower UP."
    elif accepted:
        words = f"These move the thesis's line. Events accepted: {accepted} of {len(events)}."
    else:
        words = f"The thesis rejects every event (mostly: {REASONS[reasons.most_common(1)[0][0]]})."
    return words if two_ears else f"{words} The coherence controls need a second channel."


def _step(key: str, wanted: tuple[Value, ...]) -> str:
    """Return the instruction that gives a setting one of the wanted values."""
    label = PARAMETERS[key].label
    if isinstance(wanted[0], bool):
        return f"switch “{label}” {'on' if wanted[0] else 'off'}"
    return f"set “{label}” to {' or '.join(map(str, wanted))}"
