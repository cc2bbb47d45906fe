"""Replace a file so that a failure leaves the old one whole."""

import errno
import os
import shutil
import uuid
from pathlib import Path


def replace_file(path: str | os.PathLike[str], content: bytes) -> None:
    """Write beside the file, then rename. A link keeps pointing at it, and its mode is kept."""
    given = Path(path)
    if given.exists() and not given.is_file():
        given.write_bytes(content)  # A pipe or a device has nothing to lose, and must not be moved.
        return
    target = given.resolve()
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(given))
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        error.filename = str(given)  # The user never named the draft.
        raise
    finally:
        if draft.exists():
            draft.unlink()
