-- The days on which a strategy's real account was recorded.
CREATE TABLE accounts (
    strategy_id integer NOT NULL REFERENCES strategies, -- The strategy.
    day date NOT NULL, -- The day of the statement.
    cash numeric NOT NULL, -- The cash in the account.
    seen_version integer NOT NULL -- The data version by which its symbols were tied to securities.
);
CALL make_versioned('accounts', 'strategy_id, day');

-- The positions of those accounts.
CREATE TABLE holdings (
    strategy_id integer NOT NULL REFERENCES strategies, -- The strategy.
    day date NOT NULL, -- The day of the statement.
    symbol text NOT NULL, -- The ticker on that day.
    security_id integer REFERENCES securities, -- The security; NULL if the position is kept aside.
    quantity numeric NOT NULL, -- Shares; negative if short.
    price numeric CHECK (price > 0), -- Unadjusted, in the account's currency; NULL if kept aside.
    price_day date CHECK (price_day <= day), -- The day of that price.
    is_stated boolean NOT NULL, -- True if the user's files gave the price; false for a stored close.
    CHECK (num_nulls(security_id, price, price_day) IN (0, 3))
);
CALL make_versioned('holdings', 'strategy_id, day, symbol');

-- What each strategy's account really held, as recorded.
CREATE VIEW holding_history AS
SELECT
    s.name AS strategy, -- The strategy.
    a.day AS as_of, -- The day of the statement.
    h.symbol, -- The ticker on that day.
    h.quantity, -- Shares; negative if short.
    h.price, -- The price at which it was recorded; NULL if kept aside.
    h.quantity * h.price / (a.cash + sum(h.quantity * h.price) OVER (PARTITION BY s.name, a.day)) AS weight, -- Of the net asset value then.
    h.price IS NULL AS kept_aside, -- Whether it is neither traded nor counted.
    a.cash, -- The whole account's cash.
    a.added_in AS data_version, -- The version that recorded it, which `allocator data undo` takes.
    heir(h.security_id, a.day, a.seen_version) AS security_id -- The security's permanent id.
FROM accounts a
JOIN strategies s ON s.id = a.strategy_id
JOIN holdings h ON (h.strategy_id, h.day) = (a.strategy_id, a.day) AND h.retired_in IS NULL
WHERE a.retired_in IS NULL;
