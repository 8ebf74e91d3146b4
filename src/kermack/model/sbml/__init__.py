"""SBML in and out, through python-libsbml."""

from importlib.util import find_spec

from kermack.errors import InputError

ANNOTATION = "urn:kermack:1"
"""The namespace of the annotation that lists the infected compartments, for which SBML has no place."""

if find_spec("libsbml") is None:
    raise InputError("SBML needs the python-libsbml package. Install it with: pip install python-libsbml")
