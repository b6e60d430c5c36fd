"""What the names in a file say about a mode."""

import re

_KNOWN = {
    "emission": r"em|emi|emis|emiss|emission|蛍光|発光|发射",
    "excitation": r"ex|exc|excit|excitation|励起|激发",
    "wavelength": r"(?:wavelength|wave|wl|lambda|λ|波長|波长)(?:nm)?|nm",
    "wavenumber": r"(?:wavenumber|wn)(?:cm1)?",
    "time": r"time|rt|retentiontime",
    "frequency": r"freq|frequency|frequencies",
    "mass": r"mz|mass|masses",
    "ppm": r"ppm",
    "sample": r"sample|obj|object|file|filelist",
}
MEASURED_DIMS = frozenset(_KNOWN) - {"sample"}
_AXIS = r"axis|axisscale|ax|scale"
_SUFFIX = rf"{_AXIS}|labels?|lbls?|names?|ids?"
_WAVELENGTH = r"wavelengths?|wave|wl|lambda|nm|波長|波长"


def known_dim(name: str) -> str | None:
    """The usual dim for a name such as ``EmAx``, ``Ex. wavelength`` or ``sample_names``."""
    letters = re.sub(r"[\W_]", "", name.lower())
    for dim, stems in _KNOWN.items():
        extra = f"(?:{_WAVELENGTH})*" if dim in ("emission", "excitation") else ""
        if re.fullmatch(rf"{extra}(?:{stems})s?{extra}(?:{_SUFFIX})?", letters):
            return dim
    return None


def names_axis(name: str) -> bool:
    """Whether numbers of this name are positions along a mode, and not measurements such as ``salt``."""
    # "Ax" must start a word, or Tmax would be an axis.
    return known_dim(name) is not None or re.search(r"(?i:axis|axisscale|(^|_)ax)$|Ax$", name) is not None


def dim_for(name: str) -> str:
    """The dim for a mode that the vector of this name labels."""
    return known_dim(name) or re.sub(rf"(?i)(?<=\w\w)_?({_SUFFIX})$", "", name).rstrip("_").lower()


def split_units(title: str) -> tuple[str, str | None]:
    """``"Emission (nm)"`` gives ``("Emission", "nm")``."""
    match = re.fullmatch(r"([^(\[]+)[(\[]([^()\[\]]+)[)\]]", title)
    return (match[1].strip(), match[2].strip()) if match else (title, None)
