"""The stages of a study, in order, for one region or many."""
