"""The errors that users see."""


class ChirpforgeError(Exception):
    """Base of every error that Chirpforge raises on purpose."""


class InputError(ChirpforgeError):
    """A spec, file or argument is wrong, or a tool is missing. Commands exit with status 2."""


class CheckError(ChirpforgeError):
    """A target is out of reach, or generated code failed. Commands exit with status 1."""
