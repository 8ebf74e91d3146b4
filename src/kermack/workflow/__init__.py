"""Running a study and writing its report: the one place where `study` and `report` meet."""
