ALTER TABLE returns
    ADD suspicion_code text -- The kind of suspicion, which decides how later imports treat the row.
;
COMMENT ON COLUMN returns.suspicion IS 'Why the return is or was suspect, in words. For display only.';

-- Releases 0.1 and 0.2 stored only these sentences. Retired rows need a code too, since an undo copies them.
ALTER TABLE returns DISABLE TRIGGER retired_once;
UPDATE returns SET suspicion_code = CASE
    WHEN suspicion = 'a return beyond +300% or -90%' THEN 'extreme'
    WHEN suspicion = 'unchanged for 3 months or more' THEN 'flat'
    WHEN suspicion = 'daily returns are missing from the month' THEN 'missing_days'
    WHEN suspicion LIKE 'an overnight step of % not marked as adjusted looks like a split' THEN 'unadjusted_step'
    WHEN suspicion LIKE 'a step of % matches a split of %, as the file shows' THEN 'stated_split'
    WHEN suspicion LIKE 'prices go from %, as the file shows' THEN 'currency_change'
    WHEN suspicion LIKE 'its last price changed by more than %' THEN 'unexplained_change'
    ELSE 'unlinked_step' -- "a step of ... between prices that are not linked looks like a split"
END
WHERE suspicion IS NOT NULL;
ALTER TABLE returns ENABLE TRIGGER retired_once;

ALTER TABLE returns ADD CONSTRAINT suspicion_has_code CHECK ((suspicion IS NULL) = (suspicion_code IS NULL));
CREATE TRIGGER permanent_suspicion_code BEFORE UPDATE OF suspicion_code ON returns
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();
