-- Splits and cash dividends. A split of 1 or a dividend of 0 marks one that was taken back.
CREATE TABLE actions (
    security_id integer NOT NULL REFERENCES securities, -- The security.
    day date NOT NULL, -- The ex-date.
    kind text NOT NULL CHECK (kind IN ('split', 'dividend')), -- On one day, a split comes before a dividend.
    amount finite NOT NULL CHECK (amount > 0 OR (amount = 0 AND kind = 'dividend')), -- New shares for one old, or cash for one share.
    currency text CHECK (currency IS NULL OR kind = 'dividend'), -- A dividend's unit; NULL for that of the closes.
    is_removed boolean NOT NULL CHECK (kind = 'split' OR NOT is_removed) -- True if the imported prices had the split's step, and the stored returns do not.
);
CALL make_versioned('actions', 'security_id, day, kind');

ALTER TABLE returns
    ADD is_plain boolean NOT NULL DEFAULT false -- True if it is from closes that were not marked as adjusted.
;
CREATE TRIGGER permanent_is_plain BEFORE UPDATE OF is_plain ON returns
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

ALTER TABLE known_files
    ADD has_actions boolean NOT NULL DEFAULT false -- False if a release that kept no splits or dividends last read it.
;

-- Splits and cash dividends as they stand today.
CREATE VIEW action_history AS
SELECT
    n.symbol, -- The ticker at the time.
    a.day, -- The ex-date.
    CAST(max(a.amount) FILTER (WHERE a.kind = 'split') AS float8) AS split, -- New shares for one old; NULL if there is no split.
    CAST(max(a.amount) FILTER (WHERE a.kind = 'dividend') AS float8) AS dividend, -- Cash for one share of that day; NULL if there is none.
    max(a.currency) AS currency, -- The dividend's unit; NULL for that of the closes.
    max(a.added_in) AS data_version, -- The import that last changed it.
    a.security_id -- The security's permanent id.
FROM actions a
JOIN names_over_time() n ON n.security_id = a.security_id AND n.first_day <= a.day AND a.day < n.end_day
WHERE a.retired_in IS NULL AND (a.kind, a.amount) NOT IN (('split', 1), ('dividend', 0))
GROUP BY n.symbol, a.day, a.security_id;
