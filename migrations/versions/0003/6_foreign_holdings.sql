-- An account's cash and prices stay in its own currency. These columns say what they were before.
ALTER TABLE accounts
    ADD currency text CHECK (currency ~ '^[A-Z]{3}$'), -- Of its cash and prices; NULL if it has one currency, which was not named.
    ADD close_unit text -- The hundredth, such as GBX, in which stored closes with no unit were taken to be.
;
CREATE TRIGGER permanent_currency BEFORE UPDATE OF currency, close_unit ON accounts
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

ALTER TABLE holdings
    ADD currency text CHECK (currency ~ '^[A-Z]{3}$'), -- The security's; NULL if it is kept aside, or the account names none.
    ADD local_price numeric CHECK (local_price > 0), -- The price in that currency.
    ADD CHECK ((currency IS NULL) = (local_price IS NULL))
;
CREATE TRIGGER permanent_currency BEFORE UPDATE OF currency, local_price ON holdings
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

-- The cash of each account that names its currency.
CREATE TABLE cash_balances (
    strategy_id integer NOT NULL REFERENCES strategies, -- The strategy.
    day date NOT NULL, -- The day of the statement.
    currency text NOT NULL CHECK (currency ~ '^[A-Z]{3}$'), -- Never a hundredth: GBP, and not GBX.
    amount numeric NOT NULL -- In that currency; negative if overdrawn.
);
CALL make_versioned('cash_balances', 'strategy_id, day, currency');
