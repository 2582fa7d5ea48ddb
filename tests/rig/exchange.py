"""The shortest proof that frames cross a link."""

from .handset import Control, Handset, until


def heard(talker: Handset, *listeners: Control, **fields: object) -> None:
    """One burst, which every listener must hear begin, with these fields, and end."""
    until(lambda: all(listener.status()["floor"]["state"] == "idle" for listener in listeners))
    pressed = talker.talk()
    for listener in listeners:
        listener.expect("talker", pressed, user=talker.user, **fields)
    talker.send("release")
    for listener in listeners:
        listener.expect("talker-ended", pressed, user=talker.user)
