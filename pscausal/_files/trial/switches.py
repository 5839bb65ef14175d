"""Who switched, and from which treatment to which. Files record that in many ways."""

import argparse
from dataclasses import dataclass

import numpy as np

from ..._data.ties import tolerance
from ..._data.words import words_for
from ..._utils.typing import Array
from ..source import Remarks
from ..values.columns import Column

# Few switch at the very end of follow-up; above this share of the times, the end stands for never.
_AT_END = 0.1
# Enough rows to find the fault by.
_PLACES = 3


@dataclass(frozen=True)
class Switches:
    """Reads the `values` of complete rows, by role. `column` has the times, or else the flag."""

    values: dict[str, Array]
    column: Column
    args: argparse.Namespace
    remarks: Remarks

    def histories(self) -> dict[str, Array]:
        """Return the treatment that each person ended on, and the time of their switch."""
        args, received = self.args, self.values["received"] == 1
        if not args.received:
            self.remarks.notes.append(
                "Without --received, everybody starts on the treatment assigned, and a switcher "
                "ends on the other."
            )
        if not args.switch_time:
            words = words_for(yes_or_no=bool(args.followed_to))
            when = "at the start" if args.landmark is None else "by the landmark"
            self.remarks.warnings.append(
                f"Without --switch-time, every switch in {args.switched} counts as made {when}. If "
                f"some came later, the effects are biased: {words.name_switch_times}."
            )
            return {"received": received ^ (self.values["switched"] == 1)}
        switch, time = self.values["switch_time"].copy(), self.values["time"]
        slack = tolerance(time, time)
        unflagged_zero = (switch == 0) & (not args.switched)
        filled = self._filled((np.abs(switch - time) <= slack) & ~unflagged_zero)
        switch[filled] = np.nan
        late = switch > time + slack
        if late.any():
            self._allow(late, switch)
        if args.received and args.received_at != "start":
            if not args.received_at:
                self._doubt_order(received, (switch >= 0) & ~unflagged_zero)
            self._doubt_undoing(received, late, (switch > 0) & ~late)
            received = received ^ late
        else:
            switch[self._zeros_for_never(unflagged_zero, bool(np.isnan(switch).any()))] = np.nan
            received = received ^ ((switch >= 0) & ~late)
        switch[late] = np.nan
        self._describe(received, switch)
        return {"received": received, "switch_time": switch}

    def _rows(self, rows: Array) -> str:
        places = ", ".join(map(self.column.place, np.flatnonzero(rows)[:_PLACES]))
        return f"{rows.sum():,} rows ({places}{', ...' * int(rows.sum() > _PLACES)})"

    def _filled(self, at_end: Array) -> Array:
        """Mark the rows in which the end of follow-up stands for no switch."""
        args, arm, timed = self.args, self.values["assigned"], self.values["switch_time"] > 0
        text = f"{self.column.name} equals the end of follow-up in {self._rows(at_end)}"
        if at_end.any() and args.switch_at_end == "ignore":
            self.remarks.notes.append(f"{text}, which count as no switch.")
            return at_end
        if at_end.any() and not (args.switch_at_end or args.switched):
            text += (
                ". If that stands for no switch, name the flag of those who did with --switched, "
                "or pass --switch-at-end ignore. If they switched then, pass --switch-at-end count."
            )
            whole_arm = any(timed[arm == k].all() for k in np.unique(arm[at_end]))
            if whole_arm or at_end.sum() > max(1, _AT_END * timed.sum()):
                raise ValueError(text)
            self.remarks.warnings.append(f"These were counted as switches: {text}")
        return np.zeros_like(at_end)

    def _zeros_for_never(self, zero: Array, otherwise_marked: bool) -> Array:
        """Mark the rows in which 0 stands for no switch, rather than for one at once."""
        column = self.column
        zero = zero & ~column.vouched[column.codes]
        if not zero.any():
            return zero
        text = f"{column.name} is {'the origin' if self.args.origin else 0} in {self._rows(zero)}"
        if self.args.origin:  # each row has a value of its own, which no option could name
            taken = "a switch at once" if otherwise_marked else "no switch"
            self.remarks.warnings.append(
                f"{text}, which was taken for {taken}. If it is not, name the flag of those who "
                "switched with --switched."
            )
            return zero & (not otherwise_marked)
        none, real = (f"--{word} {column.name}=0" for word in ("missing", "not-missing"))
        if otherwise_marked:
            raise ValueError(
                f"{text}, though other rows mark no switch in another way. If 0 means no switch "
                f"too, pass {none}; if it means the other treatment from the start, {real}."
            )
        self.remarks.notes.append(f"{text}, taken for no switch. For one at once, pass {real}.")
        return zero

    def _allow(self, late: Array, switch: Array) -> None:
        """Stop at switches after follow-up, unless the user has said to ignore them."""
        args, first = self.args, late.argmax()
        text = f"{self.column.name} is after the end of follow-up in {self._rows(late)}"
        # Another unit would put most of them there, and no option should hide that.
        most = late.sum() > max(_PLACES, (switch > 0).sum() / 2)
        if args.switch_after_end == "ignore" and not most:
            self.remarks.notes.append(f"{text}, which stay on their first treatment.")
            return
        remedy = (
            "If they are, those people had not switched while they were followed: pass "
            "--switch-after-end ignore to keep them, on their first treatment."
        )
        if args.received and args.received_at != "start":
            remedy += f" That is taken to be the opposite of their {args.received}."
        if most:
            remedy = (
                "That is most of the switches, too many to ignore. If such times mean nothing, "
                "name the flag of those who switched during follow-up with --switched."
            )
        raise ValueError(
            f"{text}; the first has {switch[first]:g} against {self.values['time'][first]:g}. "
            f"Check that {self.column.name} and {args.time} are right, and in one unit. {remedy}"
        )

    def _doubt_order(self, received: Array, switched: Array) -> None:
        """Stop, or warn, where --received looks like the first treatment or a flag of switching."""
        name, arm = self.args.received, self.values["assigned"] == 1
        if not switched.any():
            return
        as_flag = (received == switched).all()
        home = received == arm
        if as_flag:
            sign = f"{name} marks just those who switched, so everybody would start on arm 0's"
            other = "If it is a flag of switching, name it in --switched and leave out --received"
            # Treatment that starts late looks the same, but is commoner in arm 1.
            sure = received[arm].sum() * (~arm).sum() <= received[~arm].sum() * arm.sum()
        elif home[switched].mean() > 0.5:
            sign = (
                f"{name} is the treatment assigned for {home[switched].sum():,} of the "
                f"{switched.sum():,} who switched, so they would start on the other arm's"
            )
            other = "If it is the first treatment, pass --received-at start"
            # A late start looks the same, but only in arm 1, and some never make it.
            sure = home.all() or 2 * home[switched & ~arm].sum() > (switched & ~arm).sum()
        else:
            return
        text = (
            f"--received is read as the treatment that a person ended on. But {sign} treatment. "
            f"{other}; if they did start so, pass --received-at end."
        )
        if sure:
            raise ValueError(text)
        self.remarks.warnings.append(text)

    def _doubt_undoing(self, received: Array, late: Array, others: Array) -> None:
        """Warn where --received seems not to include the switches that are ignored."""
        home = received == (self.values["assigned"] == 1)
        if late.any() and home[late].mean() > 0.5 and 2 * home[others].sum() <= others.sum():
            self.remarks.warnings.append(
                f"Unlike most switchers, {self._rows(late & home)} with a switch after follow-up "
                f"have the treatment assigned in {self.args.received}, and were put on the other. "
                f"If it already leaves that switch out, empty their {self.column.name} instead."
            )

    def _describe(self, received: Array, switch: Array) -> None:
        name, moved = self.column.name, switch > 0
        if self.args.switched:
            self.remarks.notes.append(f"{name} was read only where {self.args.switched} says so.")
        elif gaps := self.column.gaps.sum():
            self.remarks.notes.append(f"In {name}, a gap means no switch ({gaps:,} rows).")
        if not moved.any():
            self.remarks.warnings.append(
                f"Nobody switches after the start. Check that {name} is the column of switch times."
            )
            return
        if moved.sum() > _PLACES and (switch[moved] == 1).all():
            self.remarks.warnings.append(
                f"Every switch is at time 1. If {name} is a flag, name it in --switched, and the "
                "column of times in --switch-time."
            )
        counts = [
            f"{count:,} in arm {arm} to arm {to}'s treatment"
            for arm, to in ((0, 1), (0, 0), (1, 0), (1, 1))
            if (count := (moved & (self.values["assigned"] == arm) & (received == to)).sum())
        ]
        self.remarks.notes.append(
            f"Switches, at times from {switch[moved].min():.4g} to {switch[moved].max():.4g}: "
            f"{'; '.join(counts)}."
        )
