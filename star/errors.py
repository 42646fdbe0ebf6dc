"""Failures that a user can act on. The commands print them as one line, with no traceback."""


class StarError(Exception):
    """Base of every failure whose message names its cause."""


class ConfigError(StarError):
    """A setting is wrong. The message starts with its key."""


class CatalogueError(StarError):
    """A catalogue cannot be read, or cannot have come from the simulator."""


class SimulatorError(StarError):
    """A simulator raised, or returned something that is not a catalogue."""


class MachineError(SimulatorError):
    """A call ran out of memory, disk or time. That says nothing of its parameters."""


class InferenceError(StarError):
    """Training, sampling or truncation gave a result that cannot be trusted."""


class StoreError(StarError):
    """A stored file cannot be written or read."""


class DamagedFileError(StoreError):
    """A stored file is cut short or corrupt."""
