"""Run PyTorch in its usual modes, whichever the caller has switched on."""

import contextlib
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def usual_modes(torch: Any, gradients: bool, device_type: str = "cpu") -> Iterator[None]:
    """Leave inference mode and autocast, make tensors on the CPU, and record gradients or not.

    Each of these settings belongs to the thread, and is put back afterwards. The default dtype
    belongs to the process, so it is left alone: name the dtype of every new tensor.
    """
    with contextlib.ExitStack() as modes:
        modes.enter_context(torch.inference_mode(False))
        modes.enter_context(torch.set_grad_enabled(gradients))
        if torch.amp.is_autocast_available(device_type):
            modes.enter_context(torch.autocast(device_type, enabled=False))
        # A default device slows every operation, so it is set only to undo another.
        if torch.get_default_device().type != "cpu":
            modes.enter_context(torch.device("cpu"))
        yield
