"""The step that all readers share: every column gets a role, or is listed as unused.

A column *claims* a role by its heading or by the option `columns`. It has the role only once the reader *takes*
it, so whatever a reader does not read ends among the unused columns, where `account` looks at its values.
"""

import collections
import dataclasses
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from ..._core.errors import InputError
from ..messages import assigning, line_to_add, listed
from . import cells, leftovers, words
from .headings import STATUS, TENOR_UNIT, Facts, Role
from .locating import locate
from .options import FileOptions, Source, check_options, several
from .sheet import Sheet
from .telltales import CANCELLED, Telltale, mentions, mostly

_GUESSED_COLUMNS = 200
UNUSED = "unused"
ASSIGNED = -1
"""The rank of a claim that comes from the option `columns`: above that of any heading."""


class Column(NamedTuple):
    """What a reader made of one column. `role` is "unused" if it was not read; `unit` is that of its numbers."""

    heading: str
    role: str
    unit: str | None = None


class Claim(NamedTuple):
    column: int
    role: str
    rank: int
    facts: Facts


@dataclasses.dataclass(frozen=True)
class ColumnLayout:
    """What a reader looks for. `also` counts the headings of a row that only it can recognise."""

    wanted: str
    roles: tuple[Role, ...]
    telltales: tuple[Telltale, ...] = ()
    also: Callable[[list[str]], int] = lambda row: 0


class Columns:
    """A file's table, and the roles of its columns. Unless it is `strict`, overlong rows are left to the reader."""

    def __init__(self, source: Source, layout: ColumnLayout, options: FileOptions, *, strict: bool = True):
        check_options(options)
        self._layout, self._roles = layout, {role.name: role for role in (*layout.roles, STATUS, TENOR_UNIT)}
        assigned = [(key, text) for key, given in (options.get("columns") or {}).items() for text in several(given)]
        self._named = {
            words.squashed(text) for text in (*(text for _, text in assigned), *(options.get("where") or ()))
        }
        self.sheet = sheet = Sheet(locate(source, layout.wanted, self._count_known, options), options)
        if strict and sheet.overlong:
            raise InputError(f"{sheet.source}, row {min(sheet.overlong)}: {sheet.overlong[min(sheet.overlong)]}")
        self._taken: dict[int, Column] = {}
        self._units: dict[int, set[str]] = collections.defaultdict(set)
        self._found: dict[str, Claim | None] = {}
        self._waived = {k for key, text in assigned if key == UNUSED for k in self._headed("columns", text)}
        self._claims = [self._assignment(key, text) for key, text in assigned if key != UNUSED]
        self._dismissed: set[str] = set()
        self._leftovers: dict[int, str] = {}
        self._repeating: set[int] = set()
        self.selecting: set[int] = set()
        spoken_for = self._waived | {claim.column for claim in self._claims}
        for column, count in collections.Counter(column for column, *_ in set(self._claims)).items():
            if count > 1:
                raise sheet.error(None, column, "the option columns gives it two roles")
        for column, heading in enumerate(sheet.header):
            if column not in spoken_for:
                matches = ((role.name, role.match(heading)) for role in layout.roles)
                self._claims += [Claim(column, role, *match) for role, match in matches if match is not None]

    def _count_known(self, row: list[str]) -> int:
        texts = [cell for cell in row if cell and not cells.is_number(cell)]
        roles = self._layout.roles
        others = [t for t in texts if words.squashed(t) not in self._named and not any(role.match(t) for role in roles)]
        count = len(texts) - len(others) + self._layout.also(row)
        if 1 < len(texts) == sum(map(bool, row)):  # in a row of words alone, a heading such as 5Y Fee counts too
            count += sum(leftovers.guess(text, roles, roles) is not None for text in others)
        return count

    def with_heading(self, text: str) -> list[int]:
        """The columns with this heading: exactly, or else but for case and punctuation."""
        headings = list(map(self.sheet.heading, range(len(self.sheet.header))))
        for form in (str, cells.folded, words.squashed):
            if found := [k for k, heading in enumerate(headings) if form(heading) == form(text) != ""]:
                return found
        numbered = re.fullmatch(r"column ([1-9][0-9]{0,5})", text)
        return [int(numbered[1]) - 1] if numbered and int(numbered[1]) <= len(headings) else []

    def no_heading(self, option: str, text: str) -> InputError:
        headings = listed([repr(heading) for heading in self.sheet.header if heading], 40)
        return InputError(
            f"{self.sheet.source}: {option} names the heading {text!r:.80}, but the headings are {headings}"
        )

    def _headed(self, option: str, text: str) -> list[int]:
        if not (found := self.with_heading(text)):
            raise self.no_heading(option, text)
        return found

    def _assignment(self, key: str, text: str) -> Claim:
        """A key is read like a heading, so it may carry facts: "5Y upfront", "notional (mm)"."""
        roles = [role for role in self._roles.values() if role.is_called(key)]
        roles = roles or [role for role in self._roles.values() if role.match(key)]
        if not roles:
            known = ", ".join([*self._roles, UNUSED])
            raise InputError(f"{self.sheet.source}: columns has the role {key!r:.80}, but the roles are {known}")
        column, *twins = self._headed("columns", text)
        if twins:
            raise self.sheet.error(
                None, twins[0], f"the heading is repeated; call it 'column {twins[0] + 1}' in columns"
            )
        if column in self._waived:
            raise self.sheet.error(None, column, f"columns gives it the role {key!r} and also lists it as unused")
        given, own = roles[0].facts_in(key), roles[0].facts_in(self.sheet.header[column])
        if given.unit and own.unit and given.unit != own.unit:
            self.sheet.note(f"{text!r} is read in {given.unit}, as the option columns says, against its heading")
        facts = own._replace(side=None)._replace(**{k: v for k, v in given._asdict().items() if v is not None})
        return Claim(column, roles[0].name, ASSIGNED, facts)

    def fits(self, claim: Claim) -> bool:
        """Whether most of a column's values are of the kind that its role takes."""
        test, values = self._roles[claim.role].fits, self.sheet.values(claim.column)[:500]
        return bool(values) and (test is None or mostly(test, values))

    def claims(self, *roles: str) -> list[Claim]:
        """The claims to these roles, of columns that have no other."""
        return [claim for claim in self._claims if claim.role in roles and self._stands(claim)]

    def _stands(self, claim: Claim) -> bool:
        if claim.rank == ASSIGNED:
            return True
        role = self._roles[claim.role]
        common_word = claim.rank >= len(role.names) - role.common
        return claim.column not in self._taken and (not common_word or self.fits(claim))

    def settle(
        self, claims: Iterable[Claim], role: str, order: Callable[[Claim], object] | None = None, prefix: str = ""
    ) -> Claim | None:
        """The best of several claims to one role, whatever their positions.

        The option `columns` wins; then values that fit; then the reader's `order`; then the more exact heading.
        Claims that are still level are refused, unless the columns hold the same values. `prefix` is the tenor or
        tranche in the key that would assign another column.
        """
        rivals = list(claims)
        if len(rivals) < 2:
            return rivals[0] if rivals else None

        def merit(claim: Claim) -> tuple:
            return claim.rank != ASSIGNED, not self.fits(claim), order(claim) if order else 0, claim.rank

        def key(claim: Claim) -> str:
            return prefix + (role if all(rival.role == claim.role for rival in rivals) else claim.role)

        best, *others = sorted(rivals, key=lambda claim: (merit(claim), self.sheet.header[claim.column]))
        heading = self.sheet.heading(best.column)
        for other in others:
            same = all(row[best.column] == row[other.column] for _, row in self.sheet.rows)
            if merit(other) == merit(best) and not (same and best.facts == other.facts):
                choice = heading if heading != self.sheet.header[other.column] else f"column {best.column + 1}"
                advice = f"choose one, as in {assigning(key(best), choice)}"
                raise self.sheet.error(
                    None, other.column, f"it repeats the column {heading!r} as the {prefix}{role}; {advice}"
                )
        if best.rank != ASSIGNED:
            loser = self.sheet.heading(others[0].column)
            advice = f"to change that, add {assigning(key(others[0]), loser)}"
            self.sheet.note(f"the {prefix}{role} is {heading!r}, not {loser!r}; {advice}")
        return best

    def claim(self, role: str, order: Callable[[Claim], object] | None = None) -> Claim | None:
        """The column that has a role, which is hereby taken; None if there is none."""
        if role not in self._found:
            self._found[role] = found = self.settle(self.claims(role), role, order)
            if found is not None:
                self.take(found.column, role)
        return self._found[role]

    def withdraw(self, claim: Claim) -> None:
        self._claims.remove(claim)

    def has_telltales(self, column: int) -> bool:
        values = self.sheet.values(column)
        return any(telltale.finds(values) for telltale in (*self._layout.telltales, CANCELLED))

    def guesses(self, *roles: str) -> dict[Claim, str]:
        """The claims that idle columns would have but for some harmless words, with those words."""
        wanted, found = [self._roles[role] for role in roles], {}
        for k in self.free()[:_GUESSED_COLUMNS]:
            if not self.is_claimed(k) and (guess := leftovers.guess(self.sheet.header[k], wanted, self._layout.roles)):
                found[Claim(k, guess.role.name, *guess.match)] = guess.leftover
        return {claim: leftover for claim, leftover in found.items() if self._might_fit(claim)}

    def _might_fit(self, claim: Claim) -> bool:
        """One good value is enough, so that a bad cell is reported and does not cost its column the role."""
        test, values = self._roles[claim.role].fits, self.sheet.values(claim.column)[:500]
        return test is None or not values or any(map(test, values))

    def adopt(self, guesses: dict[Claim, str]) -> None:
        self._claims += guesses
        self._leftovers |= {claim.column: leftover for claim, leftover in guesses.items()}

    def guess(self, *roles: str, only_if: Callable[[Claim], bool] = lambda claim: True) -> None:
        """Where no column claims any of these roles (for the same strikes), let those that nearly do.

        A column of words alone, such as Short and Long below Term, does not keep out one of figures.
        """
        claims = [claim for claim in self._claims if claim.role in roles]
        for guess, leftover in self.guesses(*roles).items():
            rivals = [claim for claim in claims if claim.facts.strikes == guess.facts.strikes]
            gives_way = (c.rank > guess.rank and self._is_words(c) and not self._is_words(guess) for c in rivals)
            if all(gives_way) and only_if(guess):
                self.adopt({guess: leftover})

    def _is_words(self, claim: Claim) -> bool:
        values = self.sheet.values(claim.column)[:500]
        return bool(values) and not any(re.search("[0-9]", value) for value in values)

    def find(self, role: str) -> int | None:
        return None if (claim := self.claim(role)) is None else claim.column

    def check_not_second_best(self, claim: Claim, stem: str) -> None:
        """Refuse a vague heading beside one that has the `stem` of a better name but is not understood."""
        if claim.rank == ASSIGNED:
            return
        for column in self.free():
            heading = self.sheet.heading(column)
            if not self.is_claimed(column) and mentions(stem, heading) and self.sheet.values(column):
                vague = self.sheet.heading(claim.column)
                advice = f"add {assigning(claim.role, heading)} or {assigning(claim.role, vague)}"
                fault = f"it is not understood, and may be the {claim.role} rather than {vague!r}"
                raise self.sheet.error(None, column, f"{fault}; {advice}")

    def take(self, column: int, role: str) -> None:
        self._taken[column] = Column(self.sheet.heading(column), role)

    def is_claimed(self, column: int) -> bool:
        return any(claim.column == column and self._stands(claim) for claim in self._claims)

    def record_unit(self, column: int, unit: str) -> None:
        """Say in which unit some of a column's numbers were read."""
        self._units[column].add(unit)

    def release(self, role: str) -> None:
        """Give up the column of a role that turns out not to be needed."""
        if (claim := self._found.get(role)) is not None:
            self._taken.pop(claim.column, None)
        self._found[role] = None

    def dismiss(self, *roles: str) -> None:
        """Say that no values in these roles could change the result."""
        self._dismissed.update(roles)

    def leave(self, column: int) -> None:
        """Say that a column only repeats what others say, so that its values cannot change the result."""
        self._repeating.add(column)
        self._claims = [claim for claim in self._claims if claim.column != column]

    def pass_over(self, role: str) -> None:
        """Leave the columns of a role unused and without a note, where another reading of the file uses them."""
        self._waived.update(claim.column for claim in self.claims(role))

    def free(self) -> list[int]:
        """The columns that are neither taken, assigned nor waived."""
        assigned = {claim.column for claim in self._claims if claim.rank == ASSIGNED}
        spoken_for = self._taken.keys() | self._waived | assigned
        return [k for k in range(len(self.sheet.header)) if k not in spoken_for]

    def lacks(self, what: str, role: str) -> InputError:
        """An error for a role that no column has, with the line that would assign one."""
        sheet, free = self.sheet, [k for k in self.free() if self.sheet.values(k)]
        message = (
            f"{sheet.source}, row {sheet.header_row}: the header has no {what}; the file needs {self._layout.wanted}"
        )
        if free:
            example = sheet.heading(free[0]) if len(free) == 1 else "HEADING"
            headings = listed([repr(sheet.heading(k)) for k in free], 20)
            message += f". To use one of its other columns ({headings}), add {assigning(role, example)}"
        return InputError(message)

    def _check_harmless(self, column: int) -> None:
        if column in self._repeating:
            return
        filled = {column.role for column in self._taken.values()} | self._dismissed
        values, heading = self.sheet.values(column), self.sheet.heading(column)
        if (own := self.sheet.regrouped.get(column)) is not None:
            advice = f"add {assigning(own, heading)}, or {assigning(UNUSED, heading)}"
            raise self.sheet.error(None, column, f"the words above {own!r} are not understood; {advice}")
        for telltale in (*self._layout.telltales, CANCELLED):
            if values and telltale.role not in filled and (found := telltale.found(heading, values)):
                kept = next((value for value in values if value not in found), values[0])
                ways = [f"to read it, add {assigning(telltale.role, heading)}"] * (telltale.role in self._roles)
                ways += [f"to pick rows, add {line_to_add('where', {heading: kept})}"] * (len(values) > 1)
                ways += [f"to ignore it, add {assigning(UNUSED, heading)}"]
                message = f"it is not used, but holds {telltale.what} ({listed(found, 6)}); {'; '.join(ways)}"
                if (weight := telltale.weigh(heading, values)) == "error":
                    raise self.sheet.error(None, column, message)
                self.sheet.note(f"column {heading!r}: {message}", urgent=weight == "warning")

    def _note_leftovers(self) -> None:
        for column, leftover in self._leftovers.items():
            if column in self._taken:
                heading, role, _ = self._taken[column]
                advice = f"to confirm that, add {assigning(role, heading)}"
                self.sheet.note(
                    f"{heading!r} is read as the {role}, though {leftover!r} is not understood; {advice}", urgent=True
                )

    def account(self) -> tuple[Column, ...]:
        """The role of every column. An unused one is an error if its values would change the result, else a note."""
        sheet, result, unused = self.sheet, [], []
        for k, heading in enumerate(sheet.header):
            if k in self._taken:
                result.append(self._taken[k]._replace(unit=" or ".join(sorted(self._units[k])) or None))
            elif k in self.selecting:
                result.append(Column(sheet.heading(k), "where"))
            elif heading or sheet.values(k):
                result.append(Column(sheet.heading(k), UNUSED))
                if k not in self._waived:
                    self._check_harmless(k)
                    unused.append(sheet.heading(k))
        self._note_leftovers()
        if unused:
            sheet.note(f"columns not used: {listed(unused, 100)}")
        return tuple(result)

    def accounted(self, results: list[Any]) -> list[Any]:
        """Dataclasses that were read from this file, with their `columns` and `notes` filled in."""
        columns = self.account()
        return [dataclasses.replace(result, columns=columns, notes=tuple(self.sheet.notes)) for result in results]
