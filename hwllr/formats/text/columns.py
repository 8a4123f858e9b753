"""Which columns of a table hold the coordinates, and which may hold the labels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby

from hwllr.formats import names
from hwllr.formats.source import Source
from hwllr.formats.text.column_content import Column, has_split_decimals, is_labels_or_counter
from hwllr.support.errors import InputError

_SKIPPED = ("-", "_", "", "skip")
_EXAMPLE = "label,re,im,skip"

_Tagged = tuple[str, list[int]]
"""What the names of some columns have in common, and their numbers."""


@dataclass(frozen=True)
class Roles:
    """Column numbers. A label is one column, or one column a bit."""

    coordinates: list[int]
    labels: list[list[int]] = field(default_factory=list)
    """What the user, the header or the position says are labels."""
    possible_labels: list[list[int]] = field(default_factory=list)
    """Other columns, which count only if their content fits."""
    probabilities: int | None = None


def find_roles(
    source: Source,
    header: Sequence[str] | None,
    sample: Sequence[Sequence[str]],
    dims: int | None,
    *,
    labelled: bool,
) -> Roles:
    """The roles in a table of symbols with ``dims`` coordinates, or of points if it is None."""
    columns = [Column(column) for column in zip(*sample, strict=True)]
    titles = list(header or [""] * len(columns))
    if source.columns is not None:
        roles = stated_roles(source, source.columns, len(columns))
    else:
        roles = _inferred_roles(source, titles, columns, dims, labelled)
    found = sum(columns[at].dims for at in roles.coordinates)
    if found not in ((dims,) if dims else (1, 2, 4)):
        raise unclear(source, f"it has {found} real coordinates a row, not {dims or '2 or 4'}")
    return roles


def named_labels(source: Source, header: Sequence[str]) -> list[list[int]]:
    """The columns that the header calls labels or bits."""
    found = [[at] for at, name in enumerate(header) if names.is_label(name)]
    bits = {
        at: bit for at, name in enumerate(header) if (bit := names.bit_number(name)) is not None
    }
    order = list(bits.values())
    if order != sorted(order):
        listed = ", ".join(header[at] for at in bits)
        if order != sorted(order, reverse=True):
            raise unclear(source, f"the bit columns {listed} are out of order", "bit,bit,re,im")
        source.warn(f"of the columns {listed}, the leftmost is taken as the first bit sent")
    return [*found, list(bits)] if bits else found


def stated_roles(source: Source, stated: str, width: int) -> Roles:
    """The roles that ``--columns`` gives."""
    flag = f"{source.flag_prefix}columns"
    roles = [role.strip().lower() for role in stated.split(",")]
    if len(roles) > width:
        raise source.error(f"{flag} lists {len(roles)} columns but the file has {width}")
    pairs, lone = names.pairs(roles)
    coordinates = [at for pair in pairs for at in (pair.real, pair.imaginary)]
    if not pairs and len(lone) == 1 and is_real_part(roles[lone[0]]):
        coordinates, lone = lone, []
    chances = [at for at, role in enumerate(roles) if names.is_probability(role)][:1]
    for at, role in enumerate(roles):
        is_known = at in coordinates + chances or role in ("label", "bit", "complex", *_SKIPPED)
        if at in lone or not is_known:
            raise InputError(
                f"{flag} takes re and im in pairs, complex, label, bit, probability and skip, "
                f"not {role!r}"
            )
    coordinates += [at for at, role in enumerate(roles) if role == "complex"]
    labels = [[at] for at, role in enumerate(roles) if role == "label"]
    bits = [at for at, role in enumerate(roles) if role == "bit"]
    return Roles(
        coordinates, [*labels, bits] if bits else labels, probabilities=next(iter(chances), None)
    )


def is_real_part(name: str) -> bool:
    part = names.part(name)
    return part is not None and part[1] == 0


def _inferred_roles(
    source: Source, header: list[str], columns: list[Column], dims: int | None, labelled: bool
) -> Roles:
    taken = label_columns(header)
    coordinates = _named_coordinates(source, header, columns, dims)
    if not coordinates:
        free = [at for at, column in enumerate(columns) if column.is_numeric and at not in taken]
        coordinates = _placed_coordinates(source, header, columns, free, dims)
    return with_labels(source, header, columns, coordinates, labelled)


def label_columns(header: list[str]) -> set[int]:
    return {
        at
        for at, name in enumerate(header)
        if names.is_label(name) or names.bit_number(name) is not None
    }


def with_labels(
    source: Source,
    header: list[str],
    columns: list[Column],
    coordinates: list[int],
    labelled: bool,
) -> Roles:
    labels = named_labels(source, header) if labelled else []
    taken = label_columns(header) | set(coordinates)
    others = [at for at in range(len(columns)) if at not in taken]
    groups = _label_groups(columns, others)
    if not labels and not any(header):
        # With no names, whole numbers beside the coordinates can only be meant as labels.
        labels = [group for group in groups if columns[group[0]].is_numeric]
        labels += [group for group in groups if columns[group[0]].is_written_label]
        labels = [group for group in labels if not columns[group[0]].is_counter] or labels
    return Roles(coordinates, labels, groups)


def _label_groups(columns: list[Column], others: list[int]) -> list[list[int]]:
    groups = []
    for is_binary, run in groupby(others, key=lambda at: columns[at].is_binary):
        members = list(run)
        groups += [members] if is_binary else [[at] for at in members]
    return groups


def _named_coordinates(
    source: Source, header: list[str], columns: list[Column], dims: int | None
) -> list[int]:
    is_complex = [column.dims == 2 for column in columns]
    pairs, lone = names.pairs(["" if is_complex[at] else name for at, name in enumerate(header)])
    found = [(pair.tag, [pair.real, pair.imaginary]) for pair in pairs]
    found += [(header[at], [at]) for at in range(len(columns)) if is_complex[at]]
    tags = {tag for tag, _ in found}
    for at in lone:
        _, part, tag = names.part(header[at]) or ("", 0, "")
        if not found or (dims != 2 and (tag in tags or tag.isdigit() or tag in ("x", "y"))):
            missing = "real" if part else "imaginary"
            raise unclear(source, f"column {header[at]} has no {missing} part beside it")
    is_series = names.is_series([tag for tag, _ in found])
    # In x1,x2,y1,y2 the letters may as well be the two polarisations.
    is_plain = all(pair.family != "xy" or abs(pair.real - pair.imaginary) == 1 for pair in pairs)
    if len(found) == 2 and dims != 2 and ((is_series and is_plain) or not any(header)):
        return [at for _, group in (sorted(found) if any(header) else found) for at in group]
    if len(found) == 1 and dims and names.is_side_signal(found[0][0]):
        _announce(source, header, found[0], _other_numbers(header, columns, found[0][1]))
    if len(found) > 1 and dims and not is_series:
        likely = names.likeliest_received([tag for tag, _ in found], [1] * len(found))
        if len(likely) == 1:
            chosen = found.pop(likely[0])
            _announce(source, header, chosen, found)
            found = [chosen]
    if len(found) > 1:
        listed = _listed(header, found)
        raise unclear(source, f"the coordinates could be in columns {listed}", "skip,skip,re,im")
    return found[0][1] if found else []


def _other_numbers(header: list[str], columns: list[Column], taken: list[int]) -> list[_Tagged]:
    return [
        (header[at], [at])
        for at, column in enumerate(columns)
        if at not in taken and column.is_numeric and not column.is_natural
    ]


def _announce(source: Source, header: list[str], chosen: _Tagged, rivals: list[_Tagged]) -> None:
    if rivals:
        source.warn(
            f"the symbols are read from {_listed(header, [chosen])}, and not from "
            f"{_listed(header, rivals)}; otherwise {source.columns_advice('skip,skip,re,im')}"
        )


def _listed(header: list[str], found: list[_Tagged]) -> str:
    return " or ".join(",".join(header[at] or str(at + 1) for at in own) for _, own in found[:4])


def _placed_coordinates(
    source: Source, header: list[str], columns: list[Column], free: list[int], dims: int | None
) -> list[int]:
    for at in free:
        if names.is_polar(header[at]):
            raise source.error(f"column {header[at]} is polar; give real and imaginary parts")
    wanted = (dims,) if dims else (2, 4)
    signed = [at for at in free if not columns[at].is_natural]
    if has_split_decimals([columns[at] for at in free]):
        raise source.error(
            "its commas seem to be both decimal marks and delimiters; use semicolons"
        )
    starts_with_labels = bool(free) and is_labels_or_counter(columns[free[0]], dims)
    if len(signed) in wanted:
        chosen = signed
    elif len(free) - 1 in wanted and columns[free[0]].is_natural:
        chosen = free[1:]
    elif len(free) in wanted and not (signed and starts_with_labels):
        chosen = free
    else:
        need = f"{dims or '2 or 4'} real coordinates"
        raise unclear(source, f"it is unclear how its {len(columns)} column(s) give {need}")
    titles = [header[at] for at in chosen]
    if all(re.fullmatch(r"\D*\d{1,3}", title) for title in titles):
        return sorted(chosen, key=lambda at: int(re.sub(r"\D", "", header[at])))
    if any(titles):
        advice = source.columns_advice("im,re")
        source.warn(f"the columns {', '.join(titles)} are read as re, im; otherwise {advice}")
    return chosen


def unclear(source: Source, cause: str, example: str = _EXAMPLE) -> InputError:
    return source.error(
        f"{cause}; {source.columns_advice(example)}" if source.flag_prefix else cause
    )
