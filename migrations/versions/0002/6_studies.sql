ALTER TABLE studies
    ADD history_years integer CHECK (history_years > 0) -- The unbroken years that every name must have; NULL if each variant's settings decide.
;

ALTER TABLE study_paths
    ADD equal_turnovers float8[] CHECK (cardinality(equal_turnovers) = cardinality(returns)) -- What equal weights on the same names traded; NULL in a path from before this was kept.
;
