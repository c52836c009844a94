"""The errors that Spikewatch raises on purpose.

Each says what was wrong, where, and what to do next, in one line. The command line prints
that line and no traceback.
"""


class SpikewatchError(Exception):
    """Base of every error that is the input's or the world's fault, and not a bug."""


class SettingsError(SpikewatchError, ValueError):
    """The caller's mistake: a flag, variable, setting or argument."""


class DataError(SpikewatchError, ValueError):
    """A file or an exchange gave something that cannot be read as bars."""


class MessageError(SpikewatchError, ValueError):
    """A peer's mistake: a message that belongs on the dead-letter topic."""


class BrokerError(SpikewatchError):
    """The broker refused something, and trying again will not help."""


class BrokerUnavailableError(BrokerError):
    """The broker did not answer in time. Trying again may help."""


class OffsetLostError(BrokerUnavailableError):
    """A topic no longer holds the offset that was being read."""


class FencedError(BrokerError):
    """A newer writer has taken this one's place."""
