"""Files to dated series, and public sources. Knows no model."""
