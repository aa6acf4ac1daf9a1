ALTER TABLE prices
    ADD currency text -- The unit of raw_close, such as USD, GBP or GBX; NULL if unknown.
;
CREATE TRIGGER permanent_currency BEFORE UPDATE OF currency ON prices
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();
