"""Saving and loading typed state, from its annotations.

A class's state is what it annotates in its body. `save` turns that into what a checkpoint holds,
under the attributes' names less any leading underscore, and `load` puts it back.

>>> class Mean:
...     _total: float
...     def __init__(self, step: float) -> None:
...         self._step, self._total = step, 0.0
>>> mean = Mean(step=0.1)
>>> load(mean, {"total": 2.5})
>>> save(mean)
{'total': 2.5}

Dataclasses and named tuples are values, and are built anew. Any other object has settings that
are not saved, so its owner builds it and it is loaded in place. It may have a `before_load(state)`
method, to build a part whose size is in the state, and an `after_load()`, to work out what is not
saved. What a checkpoint lacks keeps its first value, so a new field needs no migration. What it
has and the class lacks is an error, so a renamed field is not silently lost.
"""

import math
from array import array
from collections import Counter, deque
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, fields, is_dataclass
from functools import cache, partial
from operator import call
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    ClassVar,
    Generic,
    Literal,
    TypeAlias,
    TypeVar,
    Union,
    cast,
    get_args,
    get_origin,
    get_type_hints,
)

import numpy as np

from stream.arrays import State

T = TypeVar("T")
_Saver: TypeAlias = Callable[[Any], Any]

Unsaved: TypeAlias = Annotated[T, "unsaved"]
"""Marks a field that a restart forgets. In a dataclass it needs a default."""


@dataclass(frozen=True, slots=True)
class SavedAs:
    """In `Annotated[kind, SavedAs(...)]`: a field's own form, such as a smaller one."""

    save: _Saver
    load: Callable[[Any], Any]


class Parts(Generic[T]):
    """An object whose state is that of its parts, by name. A part need not have any."""

    parts: dict[str, T]


def save(owner: object) -> State:
    """A copy of `owner`'s state, which shares nothing with it."""
    if isinstance(owner, Parts):
        return {name: save(part) for name, part in owner.parts.items() if _hints(part.__class__)}
    kind: type = type(owner)
    return {
        key: None if (value := getattr(owner, name)) is None else saver(value)
        for key, name, saver in _savers(kind)
    }


def load(owner: object, state: State) -> None:
    """Give `owner` a copy of the state that `save` took from an object of the same settings."""
    if isinstance(owner, Parts):
        _refuse_unknown(type(owner), state, owner.parts)
        for name, saved in state.items():
            load(owner.parts[name], saved)
        return
    if before_load := getattr(owner, "before_load", None):
        before_load(state)
    for name, value in _load_fields(type(owner), state, owner).items():
        setattr(owner, name, value)
    if after_load := getattr(owner, "after_load", None):
        after_load()


@cache
def _hints(kind: type) -> dict[str, Any]:
    return get_type_hints(kind, include_extras=True)


@cache
def _fields(kind: type) -> dict[str, tuple[str, Any]]:
    """The attribute and the annotation behind each key of a class's state."""
    hints = _hints(kind)
    names = [field.name for field in fields(kind) if field.init] if is_dataclass(kind) else hints
    if not hints:
        raise TypeError(f"{kind.__name__} annotates no state")
    return {
        name.lstrip("_"): (name, hints[name])
        for name in names
        if get_origin(hints[name]) is not ClassVar and "unsaved" not in _marks(hints[name])
    }


def _refuse_unknown(kind: type, state: State, known: Mapping[str, object]) -> None:
    if unknown := state.keys() - known.keys():
        raise ValueError(f"{kind.__name__} has no state called {', '.join(sorted(unknown))}")


def _load_fields(kind: type, state: State, owner: object) -> dict[str, Any]:
    _refuse_unknown(kind, state, known := _fields(kind))
    return {
        name: _load(state[key], hint, getattr(owner, name, None))
        for key, (name, hint) in known.items()
        if key in state
    }


@cache
def _savers(kind: type) -> list[tuple[str, str, _Saver]]:
    """An estimate waits for its checkpoint, so each annotation is read only once."""
    return [(key, name, _saver(hint)) for key, (name, hint) in _fields(kind).items()]


def _saver(hint: Any) -> _Saver:
    kind, args = get_origin(hint) or hint, get_args(hint)
    if kind is Annotated:
        return form.save if (form := _form(hint)) else _saver(args[0])
    if kind in (Union, UnionType):
        return partial(_save_option, {name: _saver(one) for name, one in _options(hint).items()})
    if kind is float:  # JSON has no infinity
        return lambda value: float(value) if math.isfinite(value) else str(value)
    if kind in (int, bool, str):
        return cast(_Saver, kind)
    if kind in (Any, Literal):
        return deepcopy
    if kind in (np.ndarray, array):
        return partial(np.array, order="C")
    if kind is tuple and ... not in args:
        savers = list(map(_saver, args))
        return lambda items: list(map(call, savers, items))
    if kind in (list, tuple, deque, set, frozenset):
        item, ordered = _saver(args[0]), sorted if kind in (set, frozenset) else iter
        return lambda items: list(map(item, ordered(items)))
    if issubclass(kind, Mapping):
        key, item = map(_saver, (*args, int)[:2])
        container = dict if key is str else list
        return lambda mapping: container([[key(k), item(v)] for k, v in mapping.items()])
    return save


def _save_option(savers: dict[str, _Saver], value: Any) -> Any:
    if value is None:
        return None
    if len(savers) == 1:
        (saver,) = savers.values()
        return saver(value)
    name = next(base.__name__ for base in type(value).__mro__ if base.__name__ in savers)
    return [name, savers[name](value)]


def _load(saved: Any, hint: Any, current: Any = None) -> Any:
    """`current` is the value that is being replaced, if there is one."""
    kind, args = get_origin(hint) or hint, get_args(hint)
    if saved is None:
        return None
    if kind is Annotated:
        return form.load(saved) if (form := _form(hint)) else _load(saved, args[0], current)
    if kind in (Union, UnionType):
        options = _options(hint)
        name, saved = (*options, saved) if len(options) == 1 else saved
        return _load(saved, options[name], current)
    if kind in (float, int, bool, str):
        return kind(saved)
    if kind in (Any, Literal):
        return deepcopy(saved)
    if kind is np.ndarray:
        return np.array(saved, order="C")
    if kind is array:
        return array(current.typecode, saved)
    if _is_value(kind):
        return kind(**_load_fields(kind, saved, current))
    if issubclass(kind, Mapping):
        keys, values = (*args, int)[:2]
        pairs = saved.items() if isinstance(saved, dict) else saved
        mapping = {_load(key, keys): _load(item, values) for key, item in pairs}
        return Counter(mapping) if kind is Counter else mapping
    if kind in (list, tuple, deque, set, frozenset):
        hints = args if kind is tuple and ... not in args else (args[0],) * len(saved)
        items = map(_load, saved, hints)
        return deque(items, getattr(current, "maxlen", None)) if kind is deque else kind(items)
    if current is None:
        raise TypeError(f"a {kind.__name__} must be built before its state is loaded")
    load(current, saved)
    return current


def _is_value(kind: Any) -> bool:
    return is_dataclass(kind) or hasattr(kind, "_fields")


def _marks(hint: Any) -> tuple[Any, ...]:
    return getattr(hint, "__metadata__", ())


def _form(hint: Any) -> SavedAs | None:
    return next((mark for mark in _marks(hint) if isinstance(mark, SavedAs)), None)


@cache
def _options(union: Any) -> dict[str, Any]:
    """A union's members other than None. Of several, the name is saved beside the value."""
    members = (member for member in get_args(union) if member is not NoneType)
    return {(get_origin(member) or member).__name__: member for member in members}
