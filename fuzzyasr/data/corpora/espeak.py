"""Speech from espeak-ng, through its C library. That library is GPL; only the demo loads it."""

import _ctypes
import ctypes
from functools import cache

import numpy as np

_SYNCHRONOUS, _UTF8, _RATE, _PITCH = 2, 1, 1, 3  # constants of espeak-ng's speak_lib.h
_Callback = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.POINTER(ctypes.c_short), ctypes.c_int, ctypes.c_void_p
)


@cache
def _library() -> tuple[ctypes.CDLL, int]:
    import espeakng_loader

    library = ctypes.CDLL(espeakng_loader.get_library_path())
    rate = library.espeak_Initialize(_SYNCHRONOUS, 0, espeakng_loader.get_data_path().encode(), 0)
    if rate <= 0:
        raise RuntimeError("espeak-ng could not start; reinstall espeakng-loader")
    return library, rate


def restart() -> None:
    """Unload the library. Its voices keep their phase from one call to the next, with no reset."""
    if _library.cache_info().currsize:
        library, _ = _library()
        _library.cache_clear()
        library.espeak_Terminate()
        unload = vars(_ctypes).get("dlclose") or vars(_ctypes)["FreeLibrary"]  # on Windows
        unload(library._handle)


def speak(text: str, voice: str, words_per_minute: int, pitch: int) -> tuple[np.ndarray, int]:
    """Samples and their rate, for American English in one of espeak-ng's voice variants."""
    library, rate = _library()
    pieces = []

    def collect(samples: "ctypes._Pointer[ctypes.c_short]", count: int, _events: int) -> int:
        if count > 0:
            pieces.append(np.ctypeslib.as_array(samples, (count,)) / 32768)
        return 0

    callback = _Callback(collect)
    library.espeak_SetSynthCallback(callback)
    if library.espeak_SetVoiceByName(f"en-us+{voice}".encode()):
        raise RuntimeError(f"espeak-ng has no voice {voice!r}")
    library.espeak_ng_SetRandSeed(ctypes.c_long(1))
    library.espeak_SetParameter(_RATE, words_per_minute, 0)
    library.espeak_SetParameter(_PITCH, pitch, 0)
    raw = text.encode()
    library.espeak_Synth(raw, ctypes.c_size_t(len(raw) + 1), 0, 1, 0, _UTF8, None, None)
    return np.concatenate(pieces).astype(np.float32), rate
