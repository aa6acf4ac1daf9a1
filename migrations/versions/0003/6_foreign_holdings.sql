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

-- What each strategy's account really held, as recorded.
CREATE OR REPLACE VIEW holding_history AS
SELECT
    s.name AS strategy,
    a.day AS as_of,
    h.symbol,
    h.quantity,
    h.price, -- The price at which it was recorded, in the account's currency; NULL if kept aside.
    h.quantity * h.price / (a.cash + sum(h.quantity * h.price) OVER (PARTITION BY s.name, a.day)) AS weight,
    h.price IS NULL AS kept_aside,
    a.cash, -- The whole account's cash, in the account's currency.
    a.added_in AS data_version,
    heir(h.security_id, a.day, a.seen_version) AS security_id,
    a.currency AS base_currency, -- The account's currency; NULL if it has only one, which was not named.
    h.currency, -- The security's currency; NULL if it is kept aside, or base_currency is NULL.
    coalesce(h.local_price, h.price) AS local_price, -- The price in the security's currency.
    (
        SELECT jsonb_object_agg(c.currency, c.amount) FROM cash_balances c
        WHERE (c.strategy_id, c.day) = (a.strategy_id, a.day) AND c.retired_in IS NULL
    ) AS cash_by_currency -- The whole account's cash in each currency; NULL if it has none, or base_currency is NULL.
FROM accounts a
JOIN strategies s ON s.id = a.strategy_id
JOIN holdings h ON (h.strategy_id, h.day) = (a.strategy_id, a.day) AND h.retired_in IS NULL
WHERE a.retired_in IS NULL;
