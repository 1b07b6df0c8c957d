"""Loading libraries is most of a short command, and of a worker's restart."""

import gc
import sys
import traceback

# What a library imports only to see if it is there, and that library. Nothing here needs them to find it.
_PROBES = {
    "pandas": "beaconwatch",  # through pyarrow, whose compiled code leaves no frames
    "scipy.linalg": "numba.np.arraymath",
    "cffi": "numba",
    "yaml": "numba",
    "httpx._main": "httpx",
    "pydantic.v1": "fastapi",
}


class _WithoutProbes:
    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if prober := _PROBES.get(name):
            callers = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe()))
            if any(caller.startswith(prober) for caller in callers):
                raise ModuleNotFoundError(name, name=name)


def tune_imports() -> None:
    sys.meta_path.insert(0, _WithoutProbes())
    gc.set_threshold(200_000)  # importing numba sets off hundreds of collections that find nothing
