"""A part of a shape or of its boundary, as the user describes it. A mesh says which cells and faces it is."""

from dataclasses import dataclass, field
from typing import ClassVar, Literal

import sympy


@dataclass(frozen=True)
class Part:
    """A name, one side of a plane or the plane itself, or a combination of other parts."""

    kind: Literal["boundary", "name", "=", "<", ">", "and", "or", "not"]
    text: str = field(default="", compare=False)
    name: str = ""  # of a piece or a group, or the coordinate across a plane
    level: sympy.Expr = sympy.S.Zero  # of a plane: a formula of the ranges
    operands: tuple["Part", ...] = ()
    coordinate: ClassVar[None] = None

    @staticmethod
    def joined(kind: Literal["and", "or"], parts: "list[Part]", text: str = "") -> "Part":
        if len(parts) == 1 and not text:
            return parts[0]
        return Part(kind, text or f" {kind} ".join(part.text for part in parts), operands=tuple(parts))

    def __invert__(self) -> "Part":
        return Part("not", f"not ({self.text})", operands=(self,))

    def leaves(self) -> list["Part"]:
        return [leaf for part in self.operands for leaf in part.leaves()] if self.operands else [self]

    def planes(self) -> dict[str, float]:
        """The coordinates that have one fixed value on all of it."""
        if self.kind == "=" and self.level.is_number:
            return {self.name: float(self.level)}
        each = [part.planes().items() for part in self.operands] if self.kind in ("and", "or") else []
        return dict(
            pair for own in each for pair in own if self.kind == "and" or all(pair in x for x in each)
        )


BOUNDARY = Part("boundary", "boundary")
