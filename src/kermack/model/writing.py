"""A Model to the text of a model file."""

from kermack.model.printing import write_expression

__all__ = ["write_expression"]
