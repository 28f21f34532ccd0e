"""The errors that a user can act on."""


class ImcpError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class ModelError(ImcpError):
    """The user's own model raised, or returned something that is not a state."""
