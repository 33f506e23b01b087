"""What a check found."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Finding:
    """The first place where a rule is broken: `left` ≤ `right` does not hold.

    Attributes
    ----------
    rule : str
        The rule's name.
    source : str
        The paper's line or theorem.
    t : int or None
        The iteration, as the trace counts it.
    claim : str
        The inequality.
    left, right : float
        Its two sides there.
    count : int
        How often it is broken in all.
    cause : str
        What was expected and found, and the likely cause, in words. It may be empty.
    """

    rule: str
    source: str
    t: int | None
    claim: str
    left: float
    right: float
    count: int = 1
    cause: str = ""

    def __str__(self) -> str:
        where = "" if self.t is None else f"t = {self.t}: "
        more = f" (and {self.count - 1} more)" if self.count > 1 else ""
        cause = f"\n    {self.cause}" if self.cause else ""
        return (
            f"{where}{self.rule} ({self.source}){more}\n"
            f"    needs {self.claim}\n"
            f"    found {self.left:.12g} against {self.right:.12g}{cause}"
        )


@dataclass
class Report:
    """What `check_run` and the other checks return. Print it to read it.

    Attributes
    ----------
    findings : list of Finding
        The broken rules, earliest first. The first is usually the cause of the rest.
    checked : list of str
        The rules that could be checked.
    skipped : dict of str to str
        Each other rule, and what it lacked.
    notes : list of str
        What the verdict does not cover.
    unconfirmed : tuple of str
        The skipped rules that the check was asked to settle and could not. The verdict
        names them, since `passed` vouches for them only if the check is strict.
    advice : tuple of str
        For those rules, a sentence that says what was not checked and what to supply.
    strict : bool
        Whether an unconfirmed rule fails the check. If not, it passes in part.
    """

    findings: list[Finding] = field(default_factory=list)
    checked: list[str] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    unconfirmed: tuple[str, ...] = ()
    advice: tuple[str, ...] = ()
    strict: bool = False

    @property
    def passed(self) -> bool:
        """bool : Whether something was checked and nothing found. Also its truth.

        A strict check must have left no rule unconfirmed, either.
        """
        is_refused = self.strict and self.unconfirmed
        return bool(self.checked) and not (self.findings or is_refused)

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        if self.findings or not self.checked:
            verdict = "FAILED" if self.checked else "FAILED: nothing could be checked"
            lines = [verdict, *map(str, self.findings)]
        elif self.unconfirmed:
            verdict = "FAILED" if self.strict else "PASSED IN PART"
            lines = [f"{verdict}: could not confirm {', '.join(self.unconfirmed)}"]
            # Several rules may be open for one reason, which is given once.
            lines += [f"    {sentence}" for sentence in dict.fromkeys(self.advice)]
        else:
            lines = ["PASSED"]
        if self.checked:
            lines.append(f"checked: {', '.join(self.checked)}")
        lines += [f"skipped: {rule} ({why})" for rule, why in self.skipped.items()]
        return "\n".join(lines + [f"note: {note}" for note in self.notes])
