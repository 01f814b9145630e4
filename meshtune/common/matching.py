"""Which radio takes which channel."""

from collections.abc import Collection, Iterable, Sequence

from meshtune.common.channel import Channel


def match_radios(
    wanted: Iterable[Channel],
    usable: Sequence[Collection[Channel]],
    current: Sequence[Channel | None] = (),
) -> list[Channel | None] | None:
    """A channel or None for each radio, covering `wanted`; None if the radios cannot hold them.

    A radio that is `current`ly on a wanted channel stays there unless another channel needs it.
    """
    channels = list(dict.fromkeys(wanted))
    held: list[Channel | None] = [None] * len(usable)
    for radio, channel in enumerate(current):
        if channel in channels and channel in usable[radio] and channel not in held:
            held[radio] = channel
    return held if all(c in held or _place(c, usable, held, set()) for c in channels) else None


def _place(
    channel: Channel,
    usable: Sequence[Collection[Channel]],
    held: list[Channel | None],
    tried: set[int],
) -> bool:
    """Give the channel a radio, if need be by moving other channels to other radios."""
    able = [radio for radio, options in enumerate(usable) if channel in options]
    for radio in sorted(able, key=lambda radio: held[radio] is not None):
        if radio in tried:
            continue
        tried.add(radio)
        displaced = held[radio]
        if displaced is None or _place(displaced, usable, held, tried):
            held[radio] = channel
            return True
    return False
