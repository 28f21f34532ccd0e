"""Showing a name from a file, so that it cannot steer a terminal or break a page."""


def printable(text: str) -> str:
    """Control characters, and the bytes of a file name that is not Unicode, spelt out."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
