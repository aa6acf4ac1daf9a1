ALTER TABLE prices
    ADD currency text -- The unit of raw_close, such as USD, GBP or GBX; NULL if unknown.
;
CREATE TRIGGER permanent_currency BEFORE UPDATE OF currency ON prices
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

ALTER TABLE feeds
    ADD unfetched text[] NOT NULL DEFAULT '{}' -- Symbols that the service did not answer for in the last pull.
;

ALTER TABLE imports
    ADD undoes integer REFERENCES imports -- For an undo, the data version that it reverses.
;

-- Files that were imported, by digests of their bytes and of what they say.
CREATE TABLE known_files (
    digest text NOT NULL, -- SHA-256 of the file and of how it was read.
    stem text NOT NULL, -- The file's name, without its extensions.
    data_version integer NOT NULL REFERENCES imports, -- The import that last applied it.
    PRIMARY KEY (digest, stem)
);

ALTER TABLE transfers
    ADD retired_in integer CHECK (retired_in >= added_in) -- The undo that took it back; NULL while in force.
;
DROP TRIGGER permanent ON transfers;
CREATE TRIGGER permanent
    BEFORE UPDATE OF id, source_id, target_id, first_day, end_day, added_in OR DELETE OR TRUNCATE ON transfers
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();
CREATE TRIGGER retired_once BEFORE UPDATE ON transfers
    FOR EACH ROW WHEN (OLD.retired_in IS NOT NULL) EXECUTE FUNCTION refuse_change();

CREATE OR REPLACE FUNCTION heir(held integer, held_on date, version integer) RETURNS integer
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    moved record;
BEGIN
    LOOP
        SELECT * INTO moved FROM transfers
        WHERE source_id = held AND added_in > version AND retired_in IS NULL
            AND first_day <= held_on AND held_on < end_day
        ORDER BY id LIMIT 1;
        EXIT WHEN NOT FOUND;
        held := moved.target_id;
        version := moved.added_in;
    END LOOP;
    RETURN held;
END $$;
